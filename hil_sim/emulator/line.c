/* USART 0 on a pty. The transmitter is simavr's. The receiver is not, because simavr's queues 64
 * bytes: here they come back to back at the line's speed, and one that finds two unread is lost. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <avr_uart.h>

#include "harness.h"

enum { UCSR0A = 0xC0, UBRR0 = 0xC4, UDR0 = 0xC6, U2X0 = 0x02 };

static avr_uart_t *uart;
static bool fetched;
static uint8_t to_chip[256], to_host[4096];
static size_t fed, to_chip_size, to_host_size;
static uint8_t held[2];
static unsigned held_count, overruns;

static unsigned bit_cycles(const avr_t *avr)
{
    unsigned divisor = avr->data[UBRR0] + 256u * (avr->data[UBRR0 + 1] & 15) + 1;
    return divisor * (avr->data[UCSR0A] & U2X0 ? 8 : 16);
}

static avr_cycle_count_t feed(avr_t *avr, avr_cycle_count_t when, void *unused)
{
    if (held_count == sizeof held) {
        overruns++;
    } else if (avr_regbit_get(avr, uart->rxen)) {
        held[held_count++] = to_chip[fed];
        avr_raise_interrupt(avr, &uart->rxc);
    }
    return ++fed < to_chip_size ? when + uart->cycles_per_byte : 0;
}

static uint8_t read_data(avr_t *avr, avr_io_addr_t address, void *unused)
{
    uint8_t byte = held[0];
    held[0] = held[1];
    if (held_count && --held_count) {
        avr_raise_interrupt(avr, &uart->rxc);
    } else {
        avr_clear_interrupt(avr, &uart->rxc);
        avr_regbit_clear(avr, uart->rxc.raised);
    }
    return byte;
}

static void collect(avr_irq_t *irq, uint32_t byte, void *unused)
{
    if (to_host_size < sizeof to_host)
        to_host[to_host_size++] = (uint8_t)byte;
}

void line_attach(avr_t *avr)
{
    for (avr_io_t *io = avr->io_port; io; io = io->next)
        if (!strcmp(io->kind, "uart") && ((avr_uart_t *)io)->name == '0')
            uart = (avr_uart_t *)io;
    uart->flags = 0; /* Neither echo the bytes nor sleep when the firmware polls. */
    avr_irq_register_notify(uart->io.irq + UART_IRQ_OUTPUT, collect, NULL);
    on_read(avr, UDR0, read_data);
}

void line_reset(void)
{
    fed = to_chip_size = to_host_size = held_count = fetched = 0;
}

bool line_fetch(void)
{
    ssize_t count = fed < to_chip_size ? 0 : read(cable_end(), to_chip, sizeof to_chip);
    if (count > 0) {
        fed = 0;
        to_chip_size = (size_t)count;
        fetched = true;
    }
    return count > 0;
}

bool line_exchange(avr_t *avr, bool may_receive)
{
    uart->cycles_per_byte = 10 * bit_cycles(avr); /* simavr counts a parity bit that 8N1 lacks. */
    if (fetched && may_receive) {
        fetched = false;
        /* Bytes that kept step with the firmware's timer would never collide with it. */
        avr_cycle_timer_register(avr, uart->cycles_per_byte + (unsigned)rand() % 1000, feed, NULL);
    }
    ssize_t count = to_host_size ? write(cable_end(), to_host, to_host_size) : 0;
    if (count > 0) {
        to_host_size -= (size_t)count;
        memmove(to_host, to_host + count, to_host_size);
    }
    return to_host_size < sizeof to_host / 2;
}

void line_report(avr_t *avr)
{
    printf("\"baud\": %u, \"bytes_overrun\": %u, ", CPU_HZ / bit_cycles(avr), overruns);
}
