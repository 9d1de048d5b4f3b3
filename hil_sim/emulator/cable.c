/* A pty has no DTR line, so inotify tells who has it open. */
#define _GNU_SOURCE
#include <fcntl.h>
#include <pty.h>
#include <sys/inotify.h>
#include <unistd.h>

#include "harness.h"

static int ours = -1, theirs = -1, events = -1, users;

bool cable_plug(const char *path)
{
    struct termios modes;
    /* The host's end stays open here too, so that the line survives between its users. */
    if (openpty(&ours, &theirs, NULL, NULL, NULL) || tcgetattr(theirs, &modes))
        return false;
    cfmakeraw(&modes);
    tcsetattr(theirs, TCSANOW, &modes);
    fcntl(ours, F_SETFL, O_NONBLOCK);
    users = 0;
    events = inotify_init1(IN_NONBLOCK);
    return inotify_add_watch(events, ttyname(theirs), IN_OPEN | IN_CLOSE) >= 0 &&
           !symlink(ttyname(theirs), path);
}

void cable_unplug(const char *path)
{
    unlink(path);
    close(events);
    close(theirs);
    close(ours);
    ours = theirs = events = -1;
}

int cable_end(void)
{
    return ours;
}

bool cable_was_opened(void)
{
    bool was_opened = false;
    for (struct inotify_event event; read(events, &event, sizeof event) > 0;) {
        if (event.mask & IN_OPEN)
            was_opened |= !users++;
        else if (users)
            users--;
    }
    return was_opened;
}
