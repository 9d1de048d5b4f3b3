/* What the files of the Arduino Mega 2560 port share. docs/firmware.md has the wiring. */
#ifndef MEGA_H
#define MEGA_H

#include <avr/io.h>

#include "../protocol/port.h"

#define CHANNELS 12
/* The time between the conversions of neighbouring channels. It divides every sampling period. */
#define SLOT_US 40
#define SLOTS_PER_SECOND ((uint16_t)(1000000 / SLOT_US))
/* The ring takes 6,656 of the chip's 8,192 bytes. Its spare samples let a frame be copied out
 * with interrupts on. */
#define RING_SAMPLES 512
#define BUFFER_SAMPLES 500
#define TEST_SIGNAL_HZ 7

/* On port C. The inputs are the bits of a sample's digital byte. */
#define DIGITAL_INPUTS (_BV(PC0) | _BV(PC1))
#define NO_PERSON_JUMPER _BV(PC2)
#define TEST_SWITCH _BV(PC3)

#define CONVERTER_ON (_BV(ADEN) | _BV(ADPS2) | _BV(ADPS0))
#define AGAINST_AVCC (_BV(REFS0) | _BV(ADLAR))

/* Set by an interrupt that has made work for the main loop. */
extern volatile bool work_waiting;

extern const struct vep_meter meter;

/* The result is ten left-adjusted bits. */
static inline void convert(uint8_t channel)
{
    ADMUX = AGAINST_AVCC | (channel & 7);
    ADCSRB = channel & 8 ? _BV(MUX5) : 0;
    ADCSRA = CONVERTER_ON | _BV(ADSC);
}

void front_end_init(void);
void sampler_init(void);
void sampler_make_test_signal(bool on);
void uart_init(void);

#endif
