/* harness FIRMWARE.hex INPUTS RATE_HZ PORT [boot]
 *
 * Runs the firmware in simavr, no faster than real time, until standard input ends. An "r" there
 * resets the chip, a "u" unplugs it and a "p" plugs it in. Every byte there is answered with a line
 * of JSON, which is also printed once at the start. With "boot" the image holds a boot
 * loader, at which every reset begins, and opening PORT resets too. */
#include <math.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include <sim_hex.h>

#include "harness.h"

#define SLICE_CYCLES (CPU_HZ / 1000)
/* Time that was lost to a busy host is not made up in a rush. */
#define MOST_BEHIND_S 0.05
#define WAIT_MS 2
#define RAM_START 0x200
#define PAINT 0xA5
#define BOOT_SECTION 0x3E000

static const char *port;
static avr_cycle_count_t asleep, reset_cycle;
static double reset_s;

static double wall_s(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

static void log_errors(avr_t *avr, const int level, const char *format, va_list arguments)
{
    if (level == LOG_ERROR)
        vfprintf(stderr, format, arguments);
}

static void skip_sleep(avr_t *avr, avr_cycle_count_t cycles)
{
    asleep += cycles;
}

static bool load(avr_t *avr, const char *path)
{
    ihex_chunk_p chunks;
    int count = read_ihex_chunks(path, &chunks);
    for (int i = 0; i < count; i++) {
        if (chunks[i].baseaddr > avr->flashend ||
            chunks[i].size > avr->flashend + 1 - chunks[i].baseaddr)
            return false;
        avr_loadcode(avr, chunks[i].data, chunks[i].size, chunks[i].baseaddr);
    }
    avr->codeend = avr->flashend;
    return count > 0;
}

/* EEPROM keeps its contents. RAM is painted, to show how far the stack reaches. */
static void reset(avr_t *avr)
{
    memset(avr->data, 0, RAM_START);
    avr_reset(avr);
    memset(avr->data + RAM_START, PAINT, avr->ramend + 1u - RAM_START);
    line_reset();
    reset_cycle = avr->cycle;
    reset_s = wall_s();
}

static bool in_boot_loader(const avr_t *avr)
{
    return avr->reset_pc && avr->pc >= BOOT_SECTION;
}

static unsigned longest_paint(const avr_t *avr)
{
    unsigned longest = 0, run = 0;
    for (unsigned at = RAM_START; at <= avr->ramend; at++) {
        run = avr->data[at] == PAINT ? run + 1 : 0;
        longest = run > longest ? run : longest;
    }
    return longest;
}

static void report(avr_t *avr)
{
    printf("{");
    converter_report();
    line_report(avr);
    printf("\"drives_current\": %s, ", circuit_drives_current(avr) ? "true" : "false");
    printf("\"in_boot_loader\": %s, ", in_boot_loader(avr) ? "true" : "false");
    printf("\"ram_untouched\": %u, \"device_s\": %.6f, \"busy_s\": %.6f}\n", longest_paint(avr),
           (double)avr->cycle / CPU_HZ, (double)(avr->cycle - asleep) / CPU_HZ);
    fflush(stdout);
}

static void run_slice(avr_t *avr)
{
    for (avr_cycle_count_t end = avr->cycle + SLICE_CYCLES; avr->cycle < end;) {
        int state = avr_run(avr);
        if (state == cpu_Done || state == cpu_Crashed) {
            fprintf(stderr, "The emulated firmware has crashed or halted at 0x%x.\n", avr->pc);
            exit(1);
        }
    }
}

/* Wait, and obey the parent. False once it has gone. */
static bool obey(avr_t *avr, int wait_ms)
{
    char order;
    if (poll(&(struct pollfd){.fd = STDIN_FILENO, .events = POLLIN}, 1, wait_ms) <= 0)
        return true;
    if (read(STDIN_FILENO, &order, 1) != 1)
        return false;
    if (order == 'u')
        cable_unplug(port);
    if (order == 'r' || (order == 'p' && cable_end() < 0 && cable_plug(port)))
        reset(avr);
    report(avr);
    return true;
}

int main(int count, char **arguments)
{
    avr_global_logger_set(log_errors);
    avr_t *avr = avr_make_mcu_by_name("atmega2560");
    if (count < 5 || !avr || avr_init(avr))
        return 2;
    avr->frequency = CPU_HZ;
    avr->sleep = skip_sleep;
    if (!load(avr, arguments[1]) || !circuit_attach(avr, arguments[2], atof(arguments[3])))
        return 2;
    avr->reset_pc = count > 5 ? BOOT_SECTION : 0; /* The fuse BOOTRST. */
    if (!cable_plug(port = arguments[4]))
        return 2;
    converter_attach(avr);
    line_attach(avr);
    reset(avr);
    report(avr);

    double due_s = wall_s(), written_s = 0;
    bool waiting = false;
    while (obey(avr, waiting ? WAIT_MS : 0)) {
        if (cable_was_opened() && avr->reset_pc)
            reset(avr);
        if (line_fetch())
            written_s = wall_s();
        /* The loader's wait is a matter of real time. So a chip that has fallen behind first gets
         * to the moment at which the bytes were written. */
        bool is_behind = (double)(avr->cycle - reset_cycle) / CPU_HZ < written_s - reset_s;
        waiting = cable_end() < 0 || !line_exchange(avr, !(is_behind && in_boot_loader(avr))) ||
                  wall_s() < due_s;
        if (!waiting) {
            const avr_cycle_count_t began = avr->cycle; /* A sleep can outlast the slice. */
            run_slice(avr);
            due_s = fmax(due_s + (double)(avr->cycle - began) / CPU_HZ, wall_s() - MOST_BEHIND_S);
        }
    }
    cable_unplug(port);
    return 0;
}
