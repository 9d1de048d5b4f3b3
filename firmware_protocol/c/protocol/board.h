/* A board that speaks docs/wire.md, on the hardware behind port.h. It allocates nothing, and
 * none of it runs in an interrupt. */
#ifndef VEP_BOARD_H
#define VEP_BOARD_H

#include <stdbool.h>
#include <stdint.h>

/* Take the settings of a reset, and announce it to the host. */
void vep_boot(uint32_t boot_id);

/* Answer a command and send a frame, if any is due. False means that nothing is left to do until
 * another byte or sample comes. */
bool vep_poll(void);

#endif
