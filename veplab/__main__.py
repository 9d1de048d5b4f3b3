import veplab

# `python -m` puts the working folder first on the path. The types hold only the public names.
veplab._check_packages()  # type: ignore[attr-defined]

from veplab.cli import main  # noqa: E402

main()
