/* All that the portable code needs of the hardware. A port to another chip defines these. */
#ifndef VEP_PORT_H
#define VEP_PORT_H

#include <stdbool.h>
#include <stdint.h>

/* The protocol's number for each is one more. */
enum vep_setting { VEP_RATE, VEP_GAIN, VEP_LOWPASS, VEP_NOTCH, VEP_TEST_SIGNAL, VEP_SETTINGS };

struct vep_choice {
    uint32_t value;
    union {
        float uv_per_count; /* Of a gain. */
        int32_t delay_us;   /* Of a filter. */
    } effect;
};

/* A setting's values: one at least. A filter that is absent has the one value 0. */
struct vep_choices {
    const struct vep_choice *list;
    uint8_t count;
    uint8_t at_boot; /* A position in the list. */
};

#define VEP_NOT_MEASURED 0
#define VEP_OPEN UINT32_MAX

/* A circuit that measures the electrodes' impedance. It is never started while sampling runs. */
struct vep_meter {
    uint16_t hz, duration_ms;
    uint32_t current_na, range_ohms;
    /* Forget all readings and begin. It must not wait, and the current must end by itself. */
    void (*start)(void);
    void (*stop)(void);
    bool (*driving)(void);
    /* Electrodes are counted like channels, and the reference comes last. */
    uint32_t (*ohms)(uint8_t electrode);
};

/* docs/wire.md explains the fields. Texts, `labels` and `meter` may be NULL. */
struct vep_description {
    uint8_t channels, bits, digital_inputs;
    uint32_t buffer_samples; /* Live frames wait there too, so make it 200 or more. */
    uint32_t baud;
    int32_t delay_us;
    uint32_t skew_ns;
    const char *name, *serial, *firmware, *reference;
    const char *const *labels;
    struct vep_choices choices[VEP_TEST_SIGNAL];
    struct {
        uint8_t shape; /* 0 if there is none. */
        uint16_t hz;
        float amplitude_uv;
    } test_signal;
    const struct vep_meter *meter; /* For up to 77 channels. */
};

/* Where sampling stands. The counts run from the last start, and wrap. */
struct vep_progress {
    uint32_t ticks;
    uint32_t stored; /* Whole samples: one less than `ticks` while channels are being converted. */
    uint32_t next_in_us;
};

extern const struct vep_description vep_port_description;

/* Whether something other than a person is on the inputs. */
bool vep_port_simulated(void);

/* The next byte from the host, if there is one. */
bool vep_port_receive(uint8_t *byte);

/* May wait for the line, as long as sampling and receiving go on meanwhile. */
void vep_port_send(uint8_t byte);

/* Put settings in force, each as a position in its list. Called only while stopped. */
void vep_port_select(const uint8_t chosen[VEP_SETTINGS]);

void vep_port_start(uint32_t rate_hz);
void vep_port_stop(void);

/* All fields as of one instant. */
struct vep_progress vep_port_progress(void);

/* The packed sample with this number, counted like `stored`. The ring must be longer than
 * `buffer_samples` by the samples that are taken while one frame is copied out of it. */
const uint8_t *vep_port_sample(uint32_t number);

#endif
