#include "board.h"

#include "framing.h"
#include "messages.h"

#define LONGEST_COMMAND 32
/* Short, because a live frame or a reply may have to wait for one. */
#define RESENT_FRAME 8
/* So that noise on the line cannot hold up the samples. */
#define BYTES_PER_POLL 64

enum { DESCRIBE = 1, GET_STATUS, PING, SET, START, STOP, RESEND, MEASURE, FIRST_REPLY = 0x80 };

/* With the type and the tag. */
static const uint8_t command_size[] = {
    [DESCRIBE] = 3, [GET_STATUS] = 3, [PING] = 3, [SET] = 8,
    [START] = 10, [STOP] = 3, [RESEND] = 13, [MEASURE] = 5,
};

/* The samples from `next` up to `end` are still to be sent. */
struct queue {
    uint32_t next, end;
};

static const struct vep_description *const board = &vep_port_description;
static uint8_t command[LONGEST_COMMAND + VEP_CRC_SIZE];
static struct vep_receiver receiver;
static struct vep_state state;
static struct queue live, again;
static uint8_t frame_samples;

static uint32_t least(uint32_t a, uint32_t b)
{
    return a < b ? a : b;
}

static bool before(uint32_t a, uint32_t b)
{
    return (a - b) >> 31;
}

static void skip_overwritten(struct queue *queue)
{
    if (before(queue->next, state.oldest))
        queue->next = state.oldest;
    if (before(queue->end, queue->next))
        queue->end = queue->next;
}

static void catch_up(void)
{
    if (!state.streaming)
        return;
    state.progress = vep_port_progress();
    live.end = state.progress.stored;
    if (live.end - state.oldest > board->buffer_samples)
        state.oldest = live.end - board->buffer_samples;
    skip_overwritten(&live);
    skip_overwritten(&again);
}

/* The position of a value in a setting's list; -1 if it is not there. */
static int position_of(uint8_t setting, uint32_t value)
{
    if (setting == VEP_TEST_SIGNAL)
        return value == 0 || (value == 1 && board->test_signal.shape) ? (int)value : -1;
    for (uint8_t i = 0; i < board->choices[setting].count; i++)
        if (board->choices[setting].list[i].value == value)
            return i;
    return -1;
}

static enum vep_reason set(uint8_t setting, uint32_t value)
{
    if (setting >= VEP_SETTINGS)
        return VEP_UNKNOWN;
    int position = position_of(setting, value);
    if (position < 0)
        return VEP_BAD_VALUE;
    if (state.streaming)
        return position == state.chosen[setting] ? VEP_ACCEPTED : VEP_BUSY;
    state.chosen[setting] = (uint8_t)position;
    vep_port_select(state.chosen);
    return VEP_ACCEPTED;
}

static enum vep_reason stop(void)
{
    vep_port_stop();
    if (board->meter)
        board->meter->stop();
    state.streaming = false;
    live = again = (struct queue){0, 0};
    return VEP_ACCEPTED;
}

static enum vep_reason start(uint16_t stream, uint32_t first_index, uint8_t wanted)
{
    if (!stream || !wanted)
        return VEP_BAD_VALUE;
    if (state.streaming && stream == state.stream)
        return VEP_ACCEPTED;
    stop();
    frame_samples = (uint8_t)least(wanted, vep_longest_frame());
    state.streaming = true;
    state.stream = stream;
    state.first_index = first_index;
    state.oldest = 0;
    vep_port_start(vep_value_of(&state, VEP_RATE));
    return VEP_ACCEPTED;
}

static enum vep_reason resend(uint16_t stream, uint32_t index, uint32_t count)
{
    if (!state.streaming || stream != state.stream)
        return VEP_WRONG_STREAM;
    catch_up();
    uint32_t number = index - state.first_index;
    if (before(number, state.oldest)) {
        count -= least(count, state.oldest - number);
        number = state.oldest;
    }
    again = (struct queue){state.oldest, state.oldest};
    if (number - state.oldest < live.end - state.oldest)
        again = (struct queue){number, number + least(count, live.end - number)};
    return VEP_ACCEPTED;
}

static enum vep_reason measure(uint16_t measurement)
{
    if (measurement && state.streaming)
        return VEP_BUSY;
    if (measurement && measurement != state.measurement) {
        state.measurement = measurement;
        board->meter->start();
    }
    return VEP_ACCEPTED;
}

static enum vep_reason carry_out(size_t size)
{
    const uint8_t type = command[0], *fields = command + 3;
    if (type < DESCRIBE || type > (board->meter ? MEASURE : RESEND))
        return VEP_UNKNOWN;
    if (size < command_size[type])
        return VEP_MALFORMED;
    switch (type) {
    case SET:
        return set((uint8_t)(fields[0] - 1), vep_get32(fields + 1));
    case START:
        return start(vep_get16(fields), vep_get32(fields + 2), fields[6]);
    case STOP:
        return stop();
    case RESEND:
        return resend(vep_get16(fields), vep_get32(fields + 2), vep_get32(fields + 6));
    case MEASURE:
        return measure(vep_get16(fields));
    default:
        return VEP_ACCEPTED;
    }
}

static void answer(size_t size)
{
    uint16_t tag = size >= 3 ? vep_get16(command + 1) : 0;
    enum vep_reason reason = carry_out(size);
    if (reason != VEP_ACCEPTED) {
        vep_send_refusal(tag, reason);
    } else if (command[0] == DESCRIBE) {
        vep_send_description(tag);
    } else if (command[0] == PING) {
        vep_send_pong(tag, command + 3, size - 3);
    } else if (command[0] == MEASURE) {
        vep_send_impedances(tag, state.measurement);
    } else {
        catch_up();
        vep_send_status(tag, &state);
    }
}

/* Read up to the end of one command. True if more bytes may be waiting. */
static bool listen(void)
{
    for (uint8_t i = 0, byte; i < BYTES_PER_POLL; i++) {
        if (!vep_port_receive(&byte))
            return false;
        size_t size = vep_receive(&receiver, byte);
        if (size && command[0] < FIRST_REPLY) {
            answer(size);
            break;
        }
    }
    return true;
}

static void send_from(struct queue *queue, uint8_t count)
{
    vep_send_samples(&state, queue->next, count, queue == &again);
    queue->next += count;
}

void vep_boot(uint32_t boot_id)
{
    receiver = (struct vep_receiver){.plain = command, .capacity = sizeof command};
    state = (struct vep_state){.boot_id = boot_id};
    for (uint8_t setting = 0; setting < VEP_TEST_SIGNAL; setting++)
        state.chosen[setting] = board->choices[setting].at_boot;
    stop();
    vep_port_select(state.chosen);
    vep_send_status(0, &state);
}

bool vep_poll(void)
{
    bool heard = listen();
    catch_up();
    if (state.streaming && live.end - live.next >= frame_samples)
        send_from(&live, frame_samples);
    else if (!heard && again.next != again.end)
        send_from(&again, (uint8_t)least(again.end - again.next,
                                         least(RESENT_FRAME, vep_longest_frame())));
    else
        return heard;
    return true;
}
