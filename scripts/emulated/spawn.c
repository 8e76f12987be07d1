// Linked into each AArch64 test, so that an AArch64 program that it starts runs under qemu too. The kernel would do
// that only with binfmt_misc, which takes privileges and changes the whole machine.

#include <elf.h>
#include <fcntl.h>
#include <spawn.h>
#include <string.h>
#include <unistd.h>

#define EMULATOR "qemu-aarch64"

int __real_execvp(const char *, char *const[]);
int __real_posix_spawnp(pid_t *, const char *, const posix_spawn_file_actions_t *, const posix_spawnattr_t *,
                        char *const[], char *const[]);

static int is_aarch64(const char *program) {
    Elf64_Ehdr header;
    int file = open(program, O_RDONLY | O_CLOEXEC);
    if (file < 0) return 0;
    ssize_t bytes = read(file, &header, sizeof header);
    close(file);
    return bytes == sizeof header && !memcmp(header.e_ident, ELFMAG, SELFMAG) && header.e_machine == EM_AARCH64;
}

static size_t count(char *const arguments[]) {
    size_t found = 0;
    while (arguments[found]) found++;
    return found;
}

// `command` has room for two more than `arguments` holds.
static char **emulate(char *command[], const char *program, char *const arguments[]) {
    command[0] = EMULATOR;
    command[1] = (char *)program;
    memcpy(command + 2, arguments + 1, count(arguments) * sizeof *arguments);
    return command;
}

int __wrap_execvp(const char *program, char *const arguments[]) {
    if (!is_aarch64(program)) return __real_execvp(program, arguments);
    char *command[count(arguments) + 2];
    return __real_execvp(EMULATOR, emulate(command, program, arguments));
}

int __wrap_posix_spawnp(pid_t *child, const char *program, const posix_spawn_file_actions_t *actions,
                        const posix_spawnattr_t *attributes, char *const arguments[], char *const environment[]) {
    if (!is_aarch64(program)) return __real_posix_spawnp(child, program, actions, attributes, arguments, environment);
    char *command[count(arguments) + 2];
    return __real_posix_spawnp(child, EMULATOR, actions, attributes, emulate(command, program, arguments), environment);
}
