/* Single conversions of single-ended inputs, timed as in the data sheet. This replaces simavr 1.6's
 * converter, which stores only 8 inputs and looks at one when the result is read, so that it
 * cannot show when a channel was sampled. */
#include <math.h>
#include <stdio.h>

#include "harness.h"

enum { ADCL = 0x78, ADCH, ADCSRA, ADCSRB, ADMUX };
enum { ADEN = 0x80, ADSC = 0x40, ADIF = 0x10, ADLAR = 0x20, MUX5 = 0x08 };
#define ADC_VECTOR 29

static avr_cycle_count_t enabled_at, first_channel_at;
static unsigned clock_cycles, channel, result, disturbed;
static bool first_since_enabled;
/* The least and the most cycles by which each channel was sampled after channel 0. */
static avr_cycle_count_t earliest[CHANNELS], latest[CHANNELS];

static avr_cycle_count_t finish(avr_t *avr, avr_cycle_count_t when, void *unused)
{
    unsigned bits = avr->data[ADMUX] & ADLAR ? result << 6 : result;
    avr->data[ADCL] = (uint8_t)bits;
    avr->data[ADCH] = (uint8_t)(bits >> 8);
    avr->data[ADCSRA] &= ~ADSC;
    first_since_enabled = false;
    for (int i = 0; i < avr->interrupts.vector_count; i++)
        if (avr->interrupts.vector[i]->vector == ADC_VECTOR)
            avr_raise_interrupt(avr, avr->interrupts.vector[i]);
    return 0;
}

static void note_timing(avr_cycle_count_t when)
{
    if (channel == 0) {
        first_channel_at = when;
    } else if (channel < CHANNELS) {
        avr_cycle_count_t lag = when - first_channel_at;
        if (!earliest[channel] || lag < earliest[channel])
            earliest[channel] = lag;
        if (lag > latest[channel])
            latest[channel] = lag;
    }
}

static void schedule(avr_t *avr, avr_cycle_count_t when, avr_cycle_timer_t event)
{
    avr_cycle_timer_register(avr, when > avr->cycle ? when - avr->cycle : 1, event, NULL);
}

static avr_cycle_count_t hold(avr_t *avr, avr_cycle_count_t when, void *unused)
{
    /* Only AVCC is a reference in this circuit. Against any other, the result is full scale. */
    double share = avr->data[ADMUX] >> 6 == 1 ? circuit_output_v(avr, (int)channel) / SUPPLY_V : 1;
    result = (unsigned)fmax(0, fmin(1023, floor(share * 1024)));
    note_timing(when);
    schedule(avr, when + clock_cycles * 23 / 2, finish);
    return 0;
}

static avr_cycle_count_t begin(avr_t *avr, avr_cycle_count_t when, void *unused)
{
    unsigned mux = avr->data[ADMUX] & 0x1F;
    channel = mux > 7 ? CONVERTER_INPUTS : mux + (avr->data[ADCSRB] & MUX5 ? 8 : 0);
    schedule(avr, when + clock_cycles * (first_since_enabled ? 27 : 3) / 2, hold);
    return 0;
}

static void write_control(avr_t *avr, avr_io_addr_t address, uint8_t value, void *unused)
{
    uint8_t old = avr->data[ADCSRA], flag = old & ADIF & ~value; /* Writing 1 clears it. */
    if (!(value & ADEN)) {
        avr_cycle_timer_cancel(avr, begin, NULL);
        avr_cycle_timer_cancel(avr, hold, NULL);
        avr_cycle_timer_cancel(avr, finish, NULL);
        avr->data[ADCSRA] = (value & ~(ADSC | ADIF)) | flag;
        return;
    }
    avr->data[ADCSRA] = (value & ~ADIF) | (old & ADSC) | flag;
    if (!(old & ADEN)) {
        enabled_at = avr->cycle;
        first_since_enabled = true;
    }
    if (value & ADSC && old & ADSC) {
        disturbed++;
    } else if (value & ADSC) {
        clock_cycles = value & 7 ? 1u << (value & 7) : 2;
        schedule(avr, avr->cycle + clock_cycles - (avr->cycle - enabled_at) % clock_cycles, begin);
    }
}

void converter_attach(avr_t *avr)
{
    on_write(avr, ADCSRA, write_control);
    on_write(avr, ADCSRB, NULL);
    on_read(avr, ADCL, NULL);
    on_read(avr, ADCH, NULL);
}

void converter_report(void)
{
    printf("\"converter_hz\": %u, ", clock_cycles ? CPU_HZ / clock_cycles : 0);
    printf("\"conversions_overlapped\": %u, \"lags_us\": [[0, 0]", disturbed);
    for (int i = 1; i < CHANNELS; i++)
        printf(", [%g, %g]", earliest[i] * 1e6 / CPU_HZ, latest[i] * 1e6 / CPU_HZ);
    printf("], ");
}
