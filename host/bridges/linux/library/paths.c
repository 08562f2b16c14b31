/* Which paths are ours, however they are spelled. supervisor/paths.py does the same for the supervisor. */
#include "library.h"

#define MAX_LINKS 8

static bool is_under(const char *path, const char *folder)
{
    size_t size = strlen(folder);
    return !strncmp(path, folder, size) && (path[size] == '\0' || path[size] == '/');
}

/* A program that has entered one of our folders is really among the stand-ins. */
const char *as_the_program_knows_it(const char *path)
{
    const char *stand_ins = settings()->stand_ins;
    return stand_ins && is_under(path, stand_ins) ? path + strlen(stand_ins) : path;
}

static bool read_link(int directory, const char *path, char target[PLACE_MAX])
{
    long size = syscall(SYS_readlinkat, directory, path, target, PLACE_MAX - 1);
    target[size < 0 ? 0 : size] = '\0';
    return size > 0 && size < PLACE_MAX - 1;
}

bool path_of(int fd, char path[PLACE_MAX])
{
    char link[40];
    snprintf(link, sizeof link, "/proc/thread-self/fd/%d", fd);
    if (!(fd == AT_FDCWD ? syscall(SYS_getcwd, path, PLACE_MAX) > 0 : read_link(AT_FDCWD, link, path)))
        return false;
    const char *known = as_the_program_knows_it(path);
    memmove(path, known, strlen(known) + 1);
    return true;
}

/* Goes on from `whole` by `path`, with no "//", "." or ".." left. The root is the empty string. */
static bool walk(char whole[PLACE_MAX], const char *path)
{
    size_t end = *path == '/' || !strcmp(whole, "/") ? 0 : strlen(whole);
    for (size_t size; *(path += strspn(path, "/")); path += size) {
        size = strcspn(path, "/");
        if (size == 2 && !strncmp(path, "..", 2)) {
            while (end && whole[--end] != '/')
                continue;
        } else if (size != 1 || *path != '.') {
            if (end + size + 2 > PLACE_MAX)
                return false;
            whole[end++] = '/';
            memcpy(whole + end, path, size);
            end += size;
        }
    }
    whole[end] = '\0';
    return true;
}

/* The folder's path may itself hold links, which matters only where the last name is one of ours. */
static bool has_linked_folder(char whole[PLACE_MAX], char real[PLACE_MAX])
{
    char *name = strrchr(whole, '/');
    *name = '\0';
    int folder = (int)syscall(SYS_openat, AT_FDCWD, whole, O_PATH | O_DIRECTORY | O_CLOEXEC);
    bool differs = folder >= 0 && path_of(folder, real) && strcmp(real, whole);
    *name = '/';
    syscall(SYS_close, folder);
    return differs && walk(real, name + 1) && strcpy(whole, real);
}

static bool is_claimed(char whole[PLACE_MAX], char spare[PLACE_MAX])
{
    const char *name = strrchr(whole, '/');
    bool same_name = false;
    for (const char *const *claim = settings()->claims; name && *claim; claim++) {
        if (is_under(whole, *claim))
            return true;
        same_name |= !strcmp(name, strrchr(*claim, '/'));
    }
    return same_name && has_linked_folder(whole, spare) && is_claimed(whole, spare);
}

static bool resolve(int directory, const char *path, int flags, char whole[PLACE_MAX], char target[PLACE_MAX])
{
    uint32_t handle;
    *whole = '\0';
    if (!path || !*path)
        return flags & AT_EMPTY_PATH && (handle = handle_of(directory)) &&
               forward(PATH, directory, handle, (uint64_t)whole, 0, 0) >= 0 && *whole;
    if (!settings()->claims[0] || (*path != '/' && !path_of(directory, whole)) || !walk(whole, path))
        return false;
    for (int links = 0; !is_claimed(whole, target); links++) {
        if (flags & AT_SYMLINK_NOFOLLOW || links == MAX_LINKS || !read_link(AT_FDCWD, whole, target))
            return false;
        if (!walk(whole, "..") || !walk(whole, target))
            return false;
    }
    return true;
}

/* `flags` are those of fstatat(). Leaves errno alone. */
bool is_ours(int directory, const char *path, int flags, struct place *place)
{
    char whole[PLACE_MAX];
    int before = errno;
    bool ours = resolve(directory, path, flags, whole, place->stand_in) &&
                snprintf(place->stand_in, PLACE_MAX, "%s%s", settings()->stand_ins, whole) < PLACE_MAX;
    place->path = ours ? as_the_program_knows_it(place->stand_in) : NULL;
    errno = before;
    return ours;
}

/* The device's number, 0 for another kind of file, or -errno. */
long look_up(const struct place *place)
{
    return forward(STAT, -1, 0, (uint64_t)place->path, strlen(place->path), 0);
}
