"""`python -m hil_sim.emulator [FIRMWARE.hex]`"""

import sys
from pathlib import Path

import click

from daq.errors import BrokeOff, InputError
from hil_sim.emulator.process import Emulator


@click.command()
@click.argument("firmware", required=False, type=click.Path(path_type=Path))
@click.option("--no-boot-loader", is_flag=True, help="Start at once, and do not reset on opening.")
def main(firmware: Path | None, no_boot_loader: bool) -> None:
    """Run the reference firmware, or the .hex file FIRMWARE, in simavr until Ctrl-C.

    The first line printed is the port to open.
    """
    try:
        with Emulator(firmware=firmware, boot_loader=not no_boot_loader) as emulator:
            click.echo(emulator.port)
            emulator.wait()
    except KeyboardInterrupt:
        pass
    except (InputError, BrokeOff) as error:
        click.echo(error, err=True)
        sys.exit(2 if isinstance(error, InputError) else 1)


if __name__ == "__main__":
    main()
