/* The messages that a board sends. Each function returns once its frame is on the line. */
#ifndef VEP_MESSAGES_H
#define VEP_MESSAGES_H

#include <stddef.h>

#include "port.h"

enum vep_reason {
    VEP_ACCEPTED, VEP_UNKNOWN, VEP_MALFORMED, VEP_BAD_VALUE, VEP_BUSY, VEP_WRONG_STREAM
};

/* What a Status shows. Samples go by their number in the stream; `first_index` is added last. */
struct vep_state {
    uint32_t boot_id;
    uint8_t chosen[VEP_SETTINGS];
    bool streaming;
    uint16_t stream;
    uint32_t first_index;
    uint32_t oldest;
    struct vep_progress progress;
    uint16_t measurement;
};

uint32_t vep_value_of(const struct vep_state *state, enum vep_setting setting);

/* How many samples fit one frame. */
uint8_t vep_longest_frame(void);

void vep_send_description(uint16_t tag);
void vep_send_status(uint16_t tag, const struct vep_state *state);
void vep_send_pong(uint16_t tag, const uint8_t *data, size_t size);
void vep_send_refusal(uint16_t tag, enum vep_reason reason);
void vep_send_impedances(uint16_t tag, uint16_t measurement);
void vep_send_samples(const struct vep_state *state, uint32_t number, uint8_t count, bool resent);

#endif
