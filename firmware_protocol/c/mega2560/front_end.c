/* The analogue board in front of the converter. Change these tables to match yours: the host
 * scales amplitudes and corrects peak times by them. */
#include "mega.h"

#define CHOICES(list, at_boot) {list, sizeof list / sizeof *list, at_boot}
/* 256 counts span the reference, which is the 5 V supply. */
#define GAIN(times) {times, {.uv_per_count = 5e6f / 256 / times}}
#define FILTER(hz, us) {hz, {.delay_us = us}}

/* A period must be a whole number of slots, and longer than CHANNELS of them. */
static const struct vep_choice rates[] = {{.value = 250}, {.value = 500}, {.value = 1000}};

/* In the lists below, a position is the code on the select lines. */
static const struct vep_choice gains[] = {
    GAIN(1000), GAIN(2000), GAIN(5000), GAIN(10000), GAIN(20000), GAIN(50000),
};

/* Second-order Butterworth. Delays are group delays at 10 Hz. */
static const struct vep_choice lowpasses[] = {
    FILTER(10, 22508), FILTER(30, 8235), FILTER(70, 3280), FILTER(100, 2273), FILTER(150, 1507),
};

/* Second-order, with a Q of 5. */
static const struct vep_choice notches[] = {FILTER(0, 0), FILTER(50, 717), FILTER(60, 576)};

const struct vep_description vep_port_description = {
    .channels = CHANNELS,
    .bits = 8,
    .digital_inputs = DIGITAL_INPUTS,
    .buffer_samples = BUFFER_SAMPLES,
    .baud = BAUD,
    .delay_us = 0,
    .skew_ns = SLOT_US * 1000UL,
    .name = "veplab Mega 2560",
    .serial = SERIAL_TEXT,
    .firmware = "1.1",
    .choices = {
        [VEP_RATE] = CHOICES(rates, 2),
        [VEP_GAIN] = CHOICES(gains, 3),
        [VEP_LOWPASS] = CHOICES(lowpasses, 3),
        [VEP_NOTCH] = CHOICES(notches, 0),
    },
    .test_signal = {.shape = 2, .hz = TEST_SIGNAL_HZ, .amplitude_uv = 100},
#if IMPEDANCE
    .meter = &meter,
#endif
};

void front_end_init(void)
{
    DDRA = 0xFF;
    DDRC = TEST_SWITCH;
    PORTC = NO_PERSON_JUMPER; /* Pulled up. */
}

void vep_port_select(const uint8_t chosen[VEP_SETTINGS])
{
    PORTA = (uint8_t)(chosen[VEP_GAIN] | chosen[VEP_LOWPASS] << 3 | chosen[VEP_NOTCH] << 6);
    PORTC = NO_PERSON_JUMPER | (chosen[VEP_TEST_SIGNAL] ? TEST_SWITCH : 0);
    sampler_make_test_signal(chosen[VEP_TEST_SIGNAL]);
}

bool vep_port_simulated(void)
{
    return !(PINC & NO_PERSON_JUMPER);
}
