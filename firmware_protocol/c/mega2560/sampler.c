/* Timer 1 divides time into slots. Slot 0 is the tick; slot n stores the conversion of channel
 * n - 1 and starts that of channel n. Each conversion is timed by the timer and not by the one
 * before, so an interrupt that comes late delays one channel and no other.
 *
 * The converter's clock is 500 kHz, half the data sheet's limit. A conversion waits up to 2 us
 * for an edge of that clock and takes 26 us, which leaves 12 us of a slot for lateness. */
#include <avr/interrupt.h>
#include <util/atomic.h>

#include "mega.h"

#define CYCLES_PER_US (F_CPU / 1000000)
#define SLOT_CYCLES (SLOT_US * CYCLES_PER_US)
#define SAMPLE_SIZE (CHANNELS + 1)

/* The triangle's phase counts to SLOTS_PER_SECOND. A 16th of its height is the pulse width, which
 * puts the carrier at 20 kHz. */
#define TRIANGLE_TOP (SLOTS_PER_SECOND / 2)
#define PULSE_TOP (TRIANGLE_TOP / 16)

static uint8_t ring[RING_SAMPLES][SAMPLE_SIZE];
static uint8_t *filling;
static uint32_t stored;
static uint8_t slot, slots_per_tick; /* `slot` is the one to come. */
static bool testing;
static uint16_t phase;

/* Round ten left-adjusted bits to eight, and make half the reference 0. */
static inline uint8_t count_of(uint16_t result)
{
    uint8_t count = (uint8_t)(result >> 8);
    if (result & 0x80 && count != 0xFF)
        count++;
    return count ^ 0x80;
}

static inline void step_triangle(void)
{
    phase += TEST_SIGNAL_HZ;
    if (phase >= SLOTS_PER_SECOND)
        phase -= SLOTS_PER_SECOND;
    OCR4A = (phase < TRIANGLE_TOP ? phase : SLOTS_PER_SECOND - phase) / 16;
}

ISR(TIMER1_COMPA_vect)
{
    const uint8_t now = slot;
    if (now <= CHANNELS) {
        /* Every channel takes the same path up to its start, which keeps the skew even. */
        const uint16_t result = ADC;
        if (now < CHANNELS)
            convert(now);
        if (now == 0)
            filling[CHANNELS] = PINC & DIGITAL_INPUTS;
        else
            filling[now - 1] = count_of(result);
        if (now == CHANNELS) {
            filling = ++stored % RING_SAMPLES ? filling + SAMPLE_SIZE : ring[0];
            work_waiting = true;
        }
    }
    slot = now + 1 == slots_per_tick ? 0 : now + 1;
    if (testing)
        step_triangle();
}

void sampler_init(void)
{
    /* A digital input buffer draws current at half the supply, where these pins rest. */
    DIDR0 = 0xFF;
    DIDR2 = (1 << (CHANNELS - 8)) - 1;
    /* The first conversion is slower than the others, so spend it here. */
    convert(0);
    loop_until_bit_is_clear(ADCSRA, ADSC);
    DDRH = _BV(PH3);
}

void sampler_make_test_signal(bool on)
{
    /* Fast PWM up to ICR4. While it is off the pin is quiet, for the electrodes' sake. */
    TCCR4B = 0;
    TCCR4A = on ? _BV(COM4A1) | _BV(WGM41) : 0;
    testing = on;
    if (on) {
        TCCR4B = _BV(WGM43) | _BV(WGM42); /* Only in this mode can ICR4 be written. */
        ICR4 = PULSE_TOP;
        TCNT4 = 0;
        TCCR4B |= _BV(CS40);
        step_triangle();
    }
}

void vep_port_start(uint32_t rate_hz)
{
    const uint8_t slots = (uint8_t)(SLOTS_PER_SECOND / rate_hz);
    ATOMIC_BLOCK(ATOMIC_RESTORESTATE) {
        slots_per_tick = slots;
        slot = 0;
        stored = 0;
        filling = ring[0];
        TCCR1A = 0;
        TCNT1 = 0;
        OCR1A = SLOT_CYCLES - 1;
        TIFR1 = _BV(OCF1A);
        TIMSK1 = _BV(OCIE1A);
        TCCR1B = _BV(WGM12) | _BV(CS10);
    }
}

void vep_port_stop(void)
{
    TIMSK1 = 0;
    TCCR1B = 0;
}

struct vep_progress vep_port_progress(void)
{
    uint32_t whole;
    uint16_t cycles;
    uint8_t coming, unserved;
    do { /* If the timer has just wrapped, `slot` is stale: let the interrupt in and look again. */
        ATOMIC_BLOCK(ATOMIC_RESTORESTATE) {
            whole = stored;
            coming = slot;
            cycles = TCNT1;
            unserved = TIFR1 & _BV(OCF1A);
        }
    } while (unserved);
    const uint16_t slots_left = coming ? slots_per_tick - coming : 0;
    const uint16_t cycles_left = (uint16_t)(SLOT_CYCLES - 1 - cycles);
    return (struct vep_progress){
        .ticks = whole + (coming > 0 && coming <= CHANNELS),
        .stored = whole,
        .next_in_us = slots_left * SLOT_US + cycles_left / CYCLES_PER_US,
    };
}

const uint8_t *vep_port_sample(uint32_t number)
{
    return ring[number % RING_SAMPLES];
}
