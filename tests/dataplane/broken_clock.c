/* Preloaded, this fails the clock of the thread that the file "victim" names. Rust's standard library then panics. */
#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

int clock_gettime(clockid_t clock, struct timespec *time)
{
	char own[16] = "", victim[16] = "";
	int file = open("victim", O_RDONLY);

	if (file >= 0) {
		int is_named = read(file, victim, sizeof victim - 1) > 0 && prctl(PR_GET_NAME, own) == 0;

		close(file);
		if (is_named && strcmp(own, victim) == 0) {
			errno = EINVAL;
			return -1;
		}
	}
	return syscall(SYS_clock_gettime, clock, time);
}
