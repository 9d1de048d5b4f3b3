/* The two-channel board of the protocol's examples, as a port that lives in memory. */
#include <stddef.h>
#include <stdint.h>

#define DEMO_SAMPLE_SIZE 3

/* Called with every byte that the board sends. */
extern void (*demo_hear)(uint8_t);

/* Give the board these bytes, and run it until it is idle or has been polled `polls` times.
 * Returns how many polls are left. */
unsigned demo_run(const uint8_t *bytes, size_t size, unsigned polls);

/* Let the timer tick, if it runs. A tick also ends a measurement of impedance. */
void demo_tick(uint32_t count);

/* What the sample with this number holds. */
void demo_sample(uint32_t number, uint8_t sample[DEMO_SAMPLE_SIZE]);
