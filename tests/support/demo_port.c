#include "demo_port.h"

#include <assert.h>

#include "board.h"
#include "port.h"

static const struct vep_choice rates[] = {{.value = 1000}, {.value = 5000}};
static const struct vep_choice gain = {10000, {.uv_per_count = 1.953125f}};
static const struct vep_choice lowpass = {100, {.delay_us = 2251}}, notch = {0, {.delay_us = 0}};
static const char *const labels[] = {"Oz", "O1"};

static uint32_t period_us; /* 0 while stopped. */
static bool current_on;

static void start_meter(void)
{
    assert(!period_us);
    current_on = true;
}

static void stop_meter(void)
{
    current_on = false;
}

static bool driving(void)
{
    return current_on;
}

static uint32_t ohms(uint8_t electrode)
{
    assert(electrode <= 2);
    return current_on ? VEP_NOT_MEASURED : (uint32_t[]){3300, VEP_OPEN, 2500}[electrode];
}

static const struct vep_meter meter = {
    30, 400, 1000, 100000, start_meter, stop_meter, driving, ohms,
};

const struct vep_description vep_port_description = {
    .channels = 2, .bits = 8, .digital_inputs = 3,
    .buffer_samples = 400, .baud = 1000000, .skew_ns = 13000,
    .name = "Demo", .serial = "A1", .labels = labels, .reference = "Fz",
    .choices = {{rates, 2, 0}, {&gain, 1, 0}, {&lowpass, 1, 0}, {&notch, 1, 0}},
    .test_signal = {2, 7, 100.0f},
    .meter = &meter,
};

void (*demo_hear)(uint8_t);

static const uint8_t *inbox;
static size_t unread;
static uint64_t taken;

unsigned demo_run(const uint8_t *bytes, size_t size, unsigned polls)
{
    inbox = bytes;
    unread = size;
    while (polls && vep_poll())
        polls--;
    unread = 0;
    return polls;
}

void demo_tick(uint32_t count)
{
    if (period_us)
        taken += count;
    else if (count)
        stop_meter();
}

void demo_sample(uint32_t number, uint8_t sample[DEMO_SAMPLE_SIZE])
{
    sample[0] = (uint8_t)((number & 1 ? 0x7F : 0x05) ^ number >> 1);
    sample[1] = (uint8_t)((number & 1 ? 0x80 : 0xFB) ^ number >> 9);
    sample[2] = number & 1;
}

bool vep_port_simulated(void)
{
    return false;
}

bool vep_port_receive(uint8_t *byte)
{
    if (!unread)
        return false;
    unread--;
    *byte = *inbox++;
    return true;
}

void vep_port_send(uint8_t byte)
{
    demo_hear(byte);
}

void vep_port_select(const uint8_t chosen[VEP_SETTINGS])
{
    assert(!period_us && chosen[VEP_TEST_SIGNAL] <= 1);
    for (int setting = 0; setting < VEP_TEST_SIGNAL; setting++)
        assert(chosen[setting] < vep_port_description.choices[setting].count);
}

void vep_port_start(uint32_t rate_hz)
{
    assert(!current_on);
    period_us = 1000000 / rate_hz;
    taken = 0;
}

void vep_port_stop(void)
{
    period_us = 0;
}

struct vep_progress vep_port_progress(void)
{
    assert(period_us);
    return (struct vep_progress){(uint32_t)taken, (uint32_t)taken, period_us};
}

const uint8_t *vep_port_sample(uint32_t number)
{
    static uint8_t sample[DEMO_SAMPLE_SIZE];
    uint32_t age = (uint32_t)taken - number;
    assert(period_us && age >= 1 && age <= vep_port_description.buffer_samples && age <= taken);
    demo_sample(number, sample);
    return sample;
}
