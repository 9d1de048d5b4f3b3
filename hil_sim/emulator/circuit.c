/* An ideal analogue board: test switch, notch, low-pass and gain, as the select lines set them;
 * and the meter of impedance. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "harness.h"

enum {
    DDRA = 0x21, PORTA, PINC = 0x26, DDRC, PORTC,
    TCCR4A = 0xA0, TCCR4B, ICR4 = 0xA6, OCR4A = 0xA8, DDRH = 0x101,
    DDRL = 0x10A, PORTL,
};
enum { PHOTODIODE = CHANNELS, TRIGGER, OHMS, COLUMNS = OHMS + CHANNELS + 1 };

#define STEP_HZ 10000
#define TEST_SIGNAL_V 100e-6
#define NOTCH_Q 5
#define METER_INPUT 12
#define METER_AMPERES 1e-6
#define METER_GAIN 20

/* Select codes that the circuit does not have give 0 here: no signal, or no filter. */
static const double gains[8] = {1000, 2000, 5000, 10000, 20000, 50000};
static const double lowpasses_hz[8] = {10, 30, 70, 100, 150};
static const double notches_hz[4] = {0, 50, 60};

/* Two trapezoidal integrators in a loop. */
struct section {
    double band, low;
};

static struct channel {
    struct section notch, lowpass;
    double earlier_v, later_v;
} channels[CHANNELS];

static float (*rows)[COLUMNS];
static size_t row_count;
static double rows_per_cycle;
static uint64_t steps;

static double input_at(avr_cycle_count_t cycle, int column)
{
    double position = (double)cycle * rows_per_cycle;
    size_t row = (size_t)position;
    double first = rows[row % row_count][column], second = rows[(row + 1) % row_count][column];
    return column < CHANNELS ? first + (second - first) * (position - (double)row) : first;
}

/* The pulses on pin 6, smoothed and divided down. */
static double test_signal_v(const uint8_t *data)
{
    bool fast_pwm = (data[TCCR4A] & 0xC3) == 0x82 && (data[TCCR4B] & 0x1F) == 0x19;
    if (!fast_pwm || !(data[DDRH] & 1 << 3))
        return -TEST_SIGNAL_V;
    double width = data[OCR4A] + 256 * data[OCR4A + 1] + 1;
    double period = data[ICR4] + 256 * data[ICR4 + 1] + 1;
    return (2 * fmin(width / period, 1) - 1) * TEST_SIGNAL_V;
}

static struct section filter(struct section *state, double in, double tangent, double q)
{
    double high = (in - (1 / q + tangent) * state->band - state->low) /
                  (1 + tangent / q + tangent * tangent);
    struct section out = {.band = state->band + tangent * high};
    out.low = state->low + tangent * out.band;
    *state = (struct section){out.band + tangent * high, out.low + tangent * out.band};
    return out;
}

static void step(const uint8_t *data)
{
    uint8_t select = data[PORTA] & data[DDRA];
    double notch = tan(M_PI * notches_hz[select >> 6] / STEP_HZ);
    double lowpass = tan(M_PI * lowpasses_hz[select >> 3 & 7] / STEP_HZ);
    bool testing = data[PORTC] & data[DDRC] & 1 << 3;
    steps++;
    for (int i = 0; i < CHANNELS; i++) {
        struct channel *channel = &channels[i];
        double volts = testing ? test_signal_v(data) : input_at(steps * (CPU_HZ / STEP_HZ), i);
        if (notch)
            volts -= filter(&channel->notch, volts, notch, NOTCH_Q).band / NOTCH_Q;
        if (lowpass)
            volts = filter(&channel->lowpass, volts, lowpass, M_SQRT1_2).low;
        channel->earlier_v = channel->later_v;
        channel->later_v = volts;
    }
}

bool circuit_drives_current(const avr_t *avr)
{
    return avr->data[PORTL] & avr->data[DDRL] & 1 << 4;
}

/* Across the selected electrode and all the others in parallel, on top of what it picks up. */
static double meter_v(const avr_t *avr)
{
    int lines = avr->data[PORTL] & avr->data[DDRL], selected = lines & 0x0F;
    if (!circuit_drives_current(avr) || selected > CHANNELS)
        return 0;
    double siemens = 0;
    for (int i = 0; i <= CHANNELS; i++)
        siemens += i == selected ? 0 : 1 / input_at(avr->cycle, OHMS + i);
    double ohms = input_at(avr->cycle, OHMS + selected) + 1 / siemens;
    double picked_up_v = selected < CHANNELS ? input_at(avr->cycle, selected) : 0;
    return picked_up_v + ohms * (lines & 1 << 5 ? METER_AMPERES : -METER_AMPERES);
}

double circuit_output_v(avr_t *avr, int channel)
{
    if (channel == METER_INPUT)
        return SUPPLY_V / 2 + meter_v(avr) * METER_GAIN;
    if (channel >= CHANNELS)
        return 0;
    double now = (double)avr->cycle / (CPU_HZ / STEP_HZ);
    /* No filter remembers more than a second of a long pause. */
    if (now > (double)steps + STEP_HZ)
        steps = (uint64_t)now - STEP_HZ;
    while ((double)steps < now)
        step(avr->data);
    double later = channels[channel].later_v, earlier = channels[channel].earlier_v;
    double volts = later + (earlier - later) * ((double)steps - now);
    return SUPPLY_V / 2 + volts * gains[avr->data[PORTA] & avr->data[DDRA] & 7];
}

/* Bit 2 stays low: the jumper is in, since nobody is attached to an emulator. */
static uint8_t read_port_c(avr_t *avr, avr_io_addr_t address, void *unused)
{
    int inputs = (input_at(avr->cycle, PHOTODIODE) > 0) | (input_at(avr->cycle, TRIGGER) > 0) << 1;
    return (uint8_t)((inputs & ~avr->data[DDRC]) | (avr->data[PORTC] & avr->data[DDRC]));
}

bool circuit_attach(avr_t *avr, const char *path, double rate_hz)
{
    FILE *file = fopen(path, "rb");
    if (!file)
        return false;
    fseek(file, 0, SEEK_END);
    row_count = (size_t)ftell(file) / sizeof *rows;
    rewind(file);
    rows = calloc(row_count, sizeof *rows);
    bool whole = rows && row_count && fread(rows, sizeof *rows, row_count, file) == row_count;
    fclose(file);
    rows_per_cycle = rate_hz / CPU_HZ;
    on_read(avr, PINC, read_port_c);
    return whole;
}
