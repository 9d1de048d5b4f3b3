/* The electrodes' impedance. A square current goes through one electrode after the other, and the
 * voltage is summed with the current's sign. The sum spans 100 ms, in which hum of 50 Hz and of
 * 60 Hz cancels. docs/firmware.md has the circuit: make the first three numbers match yours. */
#include <avr/interrupt.h>

#include "mega.h"

#if IMPEDANCE

#define CURRENT_NA 1000
#define SENSE_GAIN 20
#define RANGE_OHMS 100000
/* No electrode is this good: the circuit is missing, broken or shorted. */
#define LEAST_OHMS 200

#define ELECTRODES (CHANNELS + 1)
#define SENSE_INPUT 12
/* On port L. The four bits below these select the electrode. */
#define CONNECTED _BV(PL4)
#define POSITIVE _BV(PL5)

#define HZ 30
#define HALF_TICKS 10
#define CYCLE_TICKS (2 * HALF_TICKS)
/* An electrode gets one cycle to settle, and three that count. */
#define SUMMED_CYCLES 3
#define ELECTRODE_TICKS ((1 + SUMMED_CYCLES) * CYCLE_TICKS)
/* The conversion that begins at an edge of the current is left out. */
#define SUMMED (SUMMED_CYCLES * (CYCLE_TICKS - 2))
#define FULL_SCALE 1023
#define OHMS_PER_COUNT (5e9 / (FULL_SCALE + 1) / SENSE_GAIN / CURRENT_NA)
#define CLIPPED INT16_MAX

static volatile int16_t sums[ELECTRODES];
static volatile uint8_t electrode; /* Those before it are done. */
static uint8_t tick;

static void stop(void)
{
    TIMSK3 = 0;
    TCCR3B = 0;
    PORTL = 0;
    DDRL = CONNECTED | POSITIVE | 0x0F;
}

static void drive(void)
{
    PORTL = CONNECTED | (tick % CYCLE_TICKS < HALF_TICKS ? POSITIVE : 0) | electrode;
    convert(SENSE_INPUT);
}

ISR(TIMER3_COMPA_vect, ISR_NOBLOCK)
{
    const int16_t count = ADC >> 6;
    if (tick >= CYCLE_TICKS && tick % HALF_TICKS && sums[electrode] != CLIPPED) {
        sums[electrode] += PORTL & POSITIVE ? count : -count;
        if (count == 0 || count == FULL_SCALE)
            sums[electrode] = CLIPPED;
    }
    if (++tick == ELECTRODE_TICKS) {
        tick = 0;
        electrode++;
    }
    if (electrode < ELECTRODES)
        drive();
    else
        stop();
}

static void start(void)
{
    stop();
    for (uint8_t i = 0; i < ELECTRODES; i++)
        sums[i] = 0;
    electrode = tick = 0;
    drive();
    TCCR3A = 0;
    TCNT3 = 0;
    OCR3A = F_CPU / (HZ * CYCLE_TICKS) - 1;
    TIFR3 = _BV(OCF3A);
    TIMSK3 = _BV(OCIE3A);
    TCCR3B = _BV(WGM32) | _BV(CS30);
}

static bool driving(void)
{
    return PORTL & CONNECTED;
}

static uint32_t ohms(uint8_t which)
{
    if (which >= electrode)
        return VEP_NOT_MEASURED;
    const int32_t found = sums[which] * (int32_t)(OHMS_PER_COUNT + 0.5) / SUMMED;
    if (sums[which] == CLIPPED || found > RANGE_OHMS)
        return VEP_OPEN;
    return found < LEAST_OHMS ? VEP_NOT_MEASURED : (uint32_t)found;
}

const struct vep_meter meter = {
    .hz = HZ,
    .duration_ms = 1000UL * ELECTRODES * (1 + SUMMED_CYCLES) / HZ + 1,
    .current_na = CURRENT_NA,
    .range_ohms = RANGE_OHMS,
    .start = start, .stop = stop, .driving = driving, .ohms = ohms,
};

#endif
