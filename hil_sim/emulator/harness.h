/* The world around an emulated ATmega2560. Register addresses are the data sheet's. */
#ifndef HARNESS_H
#define HARNESS_H

#include <stdbool.h>

#include <sim_avr.h>

#define CPU_HZ 16000000
#define CHANNELS 12
#define CONVERTER_INPUTS 16
#define SUPPLY_V 5.0

/* The circuit of docs/firmware.md. `path` has rows of float32, which repeat from power-on: each
 * electrode's volts, the photodiode's level, the trigger's, and the ohms of each electrode and
 * of the reference. */
bool circuit_attach(avr_t *avr, const char *path, double rate_hz);
double circuit_output_v(avr_t *avr, int channel);
bool circuit_drives_current(const avr_t *avr);

void converter_attach(avr_t *avr);
void converter_report(void);

/* The USB cable: a pty behind the link `path`, which is there only while it is plugged in. */
bool cable_plug(const char *path);
void cable_unplug(const char *path);
/* The board's end of the pty; -1 while unplugged. */
int cable_end(void);
/* Whether a host has taken the free port since the last call, which is when DTR would fall. */
bool cable_was_opened(void);

void line_attach(avr_t *avr);
void line_reset(void);
/* Take what the host has written, if the last bytes have been received. True if there was any. */
bool line_fetch(void);
/* Trade bytes with the host; those fetched wait unless `may_receive`. False while the host has
 * fallen too far behind for time to go on. */
bool line_exchange(avr_t *avr, bool may_receive);
void line_report(avr_t *avr);

/* simavr's own way to hook a register refuses one that has a hook already. */
static inline void on_read(avr_t *avr, avr_io_addr_t address, avr_io_read_t hook)
{
    avr->io[AVR_DATA_TO_IO(address)].r.c = hook;
}

static inline void on_write(avr_t *avr, avr_io_addr_t address, avr_io_write_t hook)
{
    avr->io[AVR_DATA_TO_IO(address)].w.c = hook;
}

#endif
