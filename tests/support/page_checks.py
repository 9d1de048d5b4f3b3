"""What a person would see to be wrong with a page's layout, or with a printed report."""

SCREENS = {"laptop": (1280, 800), "tablet": (768, 1024), "tablet on its side": (1024, 768)}

# The list of runs scrolls, as its length has no limit.
CLIPPED = """() => [...document.querySelectorAll("button, a, input, select, #electrodes li")]
  .filter((each) => each.checkVisibility() && !each.closest("#folder"))
  .filter((each) => {
    const box = each.getBoundingClientRect();
    if (box.left < 0 || box.right > document.documentElement.clientWidth) return true;
    if (each.tagName === "BUTTON" && each.scrollWidth > each.clientWidth + 1) return true;
    for (let outer = each.parentElement; outer !== document.body; outer = outer.parentElement) {
      const { left, right, top, bottom } = outer.getBoundingClientRect();
      const isFrame = outer.matches("section") || getComputedStyle(outer).overflow !== "visible";
      const room = [box.left - left, right - box.right, box.top - top, bottom - box.bottom];
      if (isFrame && Math.min(...room) < -1) return true;
    }
  })
  .map((each) => each.id || each.name || each.textContent)"""


def clipped_controls(page):
    """By screen, on those where there are any."""
    before, found = page.viewport_size, {}
    for name, (width, height) in SCREENS.items():
        page.set_viewport_size({"width": width, "height": height})
        if clipped := page.evaluate(CLIPPED):
            found[name] = clipped
    page.set_viewport_size(before)
    return found
