#include "messages.h"

#include <string.h>

#include "framing.h"

/* Room for a description with 12 labels. The protocol allows up to 1,024. */
#define LONGEST_MESSAGE 320
#define SAMPLES_HEADER 13
#define VERSION 1

enum { DESCRIPTION = 0x81, STATUS, PONG, REFUSAL, IMPEDANCES, SAMPLES = 0x90 };
enum { NAME = 1, SERIAL, FIRMWARE, FIRST_CHOICE, TEST_SIGNAL = 8, LABEL, REFERENCE, METER };

static const struct vep_description *const board = &vep_port_description;
static uint8_t message[LONGEST_MESSAGE + VEP_CRC_SIZE];
static size_t size;

static void put8(uint8_t value)
{
    message[size++] = value;
}

static void put16(uint16_t value)
{
    put8((uint8_t)value);
    put8((uint8_t)(value >> 8));
}

static void put32(uint32_t value)
{
    put16((uint16_t)value);
    put16((uint16_t)(value >> 16));
}

static void put_bits_of(const void *float_or_int32)
{
    uint32_t bits;
    memcpy(&bits, float_or_int32, sizeof bits);
    put32(bits);
}

static void put_bytes(const void *bytes, size_t count)
{
    memcpy(message + size, bytes, count);
    size += count;
}

static void begin(uint8_t type)
{
    size = 0;
    put8(type);
}

static void finish(void)
{
    vep_send_frame(message, size, vep_port_send);
}

/* An entry that does not fit is left out whole, so that the rest can still be read. */
static bool begin_entry(uint8_t key, size_t value_size)
{
    if (value_size > UINT8_MAX || size + 2 + value_size > LONGEST_MESSAGE)
        return false;
    put8(key);
    put8((uint8_t)value_size);
    return true;
}

static void put_text(uint8_t key, const char *text)
{
    if (text && *text && begin_entry(key, strlen(text)))
        put_bytes(text, strlen(text));
}

static void put_choices(uint8_t setting)
{
    const struct vep_choices *choices = &board->choices[setting];
    for (uint8_t i = 0; i < choices->count; i++) {
        if (!begin_entry((uint8_t)(FIRST_CHOICE + setting), setting == VEP_RATE ? 4 : 8))
            return;
        put32(choices->list[i].value);
        if (setting != VEP_RATE)
            put_bits_of(&choices->list[i].effect);
    }
}

static size_t sample_size(void)
{
    return board->channels * ((board->bits + 7u) / 8) + 1;
}

uint32_t vep_value_of(const struct vep_state *state, enum vep_setting setting)
{
    return board->choices[setting].list[state->chosen[setting]].value;
}

uint8_t vep_longest_frame(void)
{
    return (uint8_t)((LONGEST_MESSAGE - SAMPLES_HEADER) / sample_size());
}

void vep_send_description(uint16_t tag)
{
    begin(DESCRIPTION);
    put16(tag);
    put8(VERSION);
    put8(board->channels);
    put8(board->bits);
    put8(board->digital_inputs);
    put8(vep_port_simulated());
    put32(board->buffer_samples);
    put32(board->baud);
    put32((uint32_t)board->delay_us);
    put32(board->skew_ns);
    put_text(NAME, board->name);
    put_text(SERIAL, board->serial);
    put_text(FIRMWARE, board->firmware);
    for (uint8_t setting = 0; setting < VEP_TEST_SIGNAL; setting++)
        put_choices(setting);
    if (board->test_signal.shape && begin_entry(TEST_SIGNAL, 7)) {
        put8(board->test_signal.shape);
        put16(board->test_signal.hz);
        put_bits_of(&board->test_signal.amplitude_uv);
    }
    for (uint8_t i = 0; board->labels && i < board->channels; i++)
        put_text(LABEL, board->labels[i]);
    put_text(REFERENCE, board->reference);
    if (board->meter && begin_entry(METER, 12)) {
        put16(board->meter->hz);
        put32(board->meter->current_na);
        put16(board->meter->duration_ms);
        put32(board->meter->range_ohms);
    }
    finish();
}

void vep_send_status(uint16_t tag, const struct vep_state *state)
{
    begin(STATUS);
    put16(tag);
    put32(state->boot_id);
    put8(state->streaming);
    put8(state->chosen[VEP_TEST_SIGNAL]);
    for (uint8_t setting = 0; setting < VEP_TEST_SIGNAL; setting++)
        put32(vep_value_of(state, setting));
    put16(state->stream);
    put32(state->first_index);
    put32(state->first_index + state->oldest);
    put32(state->first_index + state->progress.ticks);
    put32(state->progress.next_in_us);
    finish();
}

void vep_send_pong(uint16_t tag, const uint8_t *data, size_t data_size)
{
    begin(PONG);
    put16(tag);
    put_bytes(data, data_size);
    finish();
}

void vep_send_refusal(uint16_t tag, enum vep_reason reason)
{
    begin(REFUSAL);
    put16(tag);
    put8((uint8_t)reason);
    finish();
}

void vep_send_impedances(uint16_t tag, uint16_t measurement)
{
    begin(IMPEDANCES);
    put16(tag);
    put16(measurement);
    put8(board->meter->driving());
    for (uint8_t i = 0; i <= board->channels && size + 4 <= LONGEST_MESSAGE; i++)
        put32(measurement ? board->meter->ohms(i) : VEP_NOT_MEASURED);
    finish();
}

void vep_send_samples(const struct vep_state *state, uint32_t number, uint8_t count, bool resent)
{
    size_t each = sample_size();
    begin(SAMPLES);
    put32(state->boot_id);
    put16(state->stream);
    put32(state->first_index + number);
    put8(count);
    put8(resent);
    while (count--)
        put_bytes(vep_port_sample(number++), each);
    finish();
}
