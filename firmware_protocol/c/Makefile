# The reference firmware for the Arduino Mega 2560. See docs/firmware.md.
#
#   make [BUILD=folder] [BAUD=500000] [SERIAL=rig1] [IMPEDANCE=1]
#   make flash PORT=/dev/ttyACM0

BUILD = $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/veplab/firmware
BAUD = 1000000
SERIAL =
# 1 only for hardware that has the meter's circuit.
IMPEDANCE = 0
PORT = /dev/ttyACM0

CFLAGS = -mmcu=atmega2560 -std=gnu99 -O2 -flto -Wall -Wextra -Werror
DEFINES = -DF_CPU=16000000UL -DBAUD=$(BAUD)UL -DSERIAL_TEXT='"$(SERIAL)"' -DIMPEDANCE=$(IMPEDANCE)
# The link fails unless variables leave 384 of the 8,192 bytes of RAM to the stack.
LDFLAGS = -Wl,--defsym=__DATA_REGION_LENGTH__=7808

.PHONY: hex flash

# Always built afresh: it takes a second, and no image with stale options is ever flashed.
hex:
	@command -v avr-gcc >/dev/null || \
		{ echo "No avr-gcc. On Debian: sudo apt-get install gcc-avr avr-libc" >&2; exit 1; }
	@case "$(IMPEDANCE)" in 0|1) ;; *) echo "Give IMPEDANCE=1 or IMPEDANCE=0." >&2; exit 1;; esac
	mkdir -p "$(BUILD)"
	avr-gcc $(CFLAGS) $(DEFINES) $(LDFLAGS) protocol/*.c mega2560/*.c -o "$(BUILD)/veplab.elf"
	avr-objcopy -O ihex -j .text -j .data "$(BUILD)/veplab.elf" "$(BUILD)/veplab.hex"
	avr-size "$(BUILD)/veplab.elf"

flash: hex
	@command -v avrdude >/dev/null || \
		{ echo "No avrdude. On Debian: sudo apt-get install avrdude" >&2; exit 1; }
	avrdude -p atmega2560 -c wiring -P "$(PORT)" -b 115200 -D -U "flash:w:$(BUILD)/veplab.hex:i"
