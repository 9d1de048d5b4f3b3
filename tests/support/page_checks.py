"""What a person would see to be wrong with a page's layout, or with a printed report."""

import pypdfium2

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


def printed(page, report):
    """The report on A4."""
    page.goto(report.as_uri())
    return pypdfium2.PdfDocument(page.pdf(prefer_css_page_size=True))


def split_tables(page, report):
    """The numbers of those whose first and last cells are printed on different pages."""
    page.goto(report.as_uri())
    count = page.evaluate(_MARK_TABLES)
    sheets = pypdfium2.PdfDocument(page.pdf(prefer_css_page_size=True))
    texts = [sheet.get_textpage().get_text_bounded() for sheet in sheets]
    assert count
    return [n for n in range(count) if not any(f"({n}a)" in t and f"({n}z)" in t for t in texts)]


_MARK_TABLES = """() => [...document.querySelectorAll("table")].map((table, n) => {
  const cells = [...table.querySelectorAll("td")];
  for (const [cell, end] of [[cells[0], "a"], [cells.at(-1), "z"]]) {
    const mark = Object.assign(document.createElement("span"), { textContent: `(${n}${end})` });
    mark.style = "font-size: 3px; white-space: nowrap";
    cell.prepend(mark);
  }
}).length"""
