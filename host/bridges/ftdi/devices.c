/* Finding, describing and opening the one device. There is one context too, so neither has any state of its own. */
#include "usb.h"

#include <stdio.h>

enum { CLEAR_FEATURE = 1, GET_DESCRIPTOR = 6, GET_CONFIGURATION = 8, SET_CONFIGURATION = 9, SET_INTERFACE = 11 };
enum { DEVICE = 1, CONFIGURATION = 2, STRING = 3, TO_INTERFACE = 1, TO_ENDPOINT = 2, HIGH_SPEED = 3, ENDPOINTS = 2 };

/* libusb's descriptors start with the bytes that are on the wire. */
struct endpoint {
    uint8_t wire[9];
    const void *extra;
    int extra_length;
};

struct setting {
    uint8_t wire[9];
    const struct endpoint *endpoints;
    const void *extra;
    int extra_length;
};

struct interface {
    const struct setting *settings;
    int count;
};

struct configuration {
    uint8_t wire[9];
    const struct interface *interfaces;
    const void *extra;
    int extra_length;
};

static char the_context;
static uint8_t the_device[18]; /* its descriptor */
static struct endpoint endpoints[ENDPOINTS];
static struct setting setting = {.endpoints = endpoints};
static struct interface interface = {&setting, 1};
static struct configuration configuration = {.interfaces = &interface};

static int get_descriptor(struct handle *handle, int type, int index, void *data, int length)
{
    return libusb_control_transfer(handle, TO_HOST, GET_DESCRIPTOR, (type << 8) | index, 0, data, length, 0);
}

/* As Linux does when a device is plugged in. */
static bool enumerate(void)
{
    static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
    struct handle handle;
    uint8_t wire[9 + 9 + 7 * ENDPOINTS];
    pthread_mutex_lock(&lock);
    if (!*the_device && !dial(&handle)) {
        if (get_descriptor(&handle, CONFIGURATION, 0, wire, sizeof wire) == sizeof wire) {
            memcpy(configuration.wire, wire, 9);
            memcpy(setting.wire, wire + 9, 9);
            for (int i = 0; i < ENDPOINTS; i++)
                memcpy(endpoints[i].wire, wire + 18 + 7 * i, 7);
            get_descriptor(&handle, DEVICE, 0, the_device, sizeof the_device);
        }
        hang_up(&handle);
    }
    bool is_there = *the_device;
    pthread_mutex_unlock(&lock);
    return is_there;
}

API int libusb_init(void **context)
{
    if (context)
        *context = &the_context;
    return 0;
}

API int libusb_init_context(void **context) { return libusb_init(context); }

API ssize_t libusb_get_device_list(UNUSED void *context, void ***list)
{
    if (!(*list = calloc(2, sizeof **list)))
        return NO_MEM;
    **list = enumerate() ? the_device : NULL;
    return **list != NULL;
}

API void libusb_free_device_list(void **list) { free(list); }
API void *libusb_ref_device(void *device) { return device; }
API void *libusb_get_device(void) { return the_device; }
API uint8_t libusb_get_bus_number(void) { return 1; }
API uint8_t libusb_get_port_number(void) { return 1; }
API uint8_t libusb_get_device_address(void) { return 2; }
API unsigned long libusb_get_session_data(void) { return (libusb_get_bus_number() << 8) | libusb_get_device_address(); }
API int libusb_get_device_speed(void) { return HIGH_SPEED; }

API int libusb_get_port_numbers(UNUSED void *device, uint8_t *numbers, int room)
{
    if (room < 1)
        return INVALID_PARAM;
    *numbers = libusb_get_port_number();
    return 1;
}

API int libusb_get_port_path(UNUSED void *context, void *device, uint8_t *numbers, uint8_t room)
{
    return libusb_get_port_numbers(device, numbers, room);
}

API int libusb_get_device_descriptor(void *device, void *descriptor)
{
    memcpy(descriptor, device, sizeof the_device);
    return 0;
}

API int libusb_get_config_descriptor(UNUSED void *device, uint8_t index, struct configuration **found)
{
    if (index)
        return NOT_FOUND;
    *found = &configuration;
    return 0;
}

API int libusb_get_active_config_descriptor(void *device, struct configuration **found)
{
    return libusb_get_config_descriptor(device, 0, found);
}

API int libusb_get_config_descriptor_by_value(void *device, uint8_t value, struct configuration **found)
{
    return libusb_get_config_descriptor(device, value - 1, found);
}

API int libusb_get_max_packet_size(UNUSED void *device, uint8_t address)
{
    for (int i = 0; i < ENDPOINTS; i++)
        if (endpoints[i].wire[2] == address)
            return endpoints[i].wire[4] | (endpoints[i].wire[5] << 8);
    return NOT_FOUND;
}

API int libusb_get_max_iso_packet_size(void *device, uint8_t address)
{
    return libusb_get_max_packet_size(device, address);
}

API int libusb_get_string_descriptor_ascii(struct handle *handle, uint8_t index, char *text, int room)
{
    uint8_t wire[255];
    int size = index && room > 0 ? get_descriptor(handle, STRING, index, wire, sizeof wire) : INVALID_PARAM, length = 0;
    if (size < 0)
        return size;
    for (int at = 2; at < size && length < room - 1; at += 2)
        text[length++] = wire[at];
    text[length] = '\0';
    return length;
}

/* `which` is the manufacturer, the product or the serial number, as in the descriptor. The length counts the NUL. */
API int libusb_get_device_string(UNUSED void *device, unsigned which, char *text, int room)
{
    enum { FIRST_INDEX = 14, STRINGS = 3 };
    struct handle handle;
    char whole[128] = "";
    if (which >= STRINGS || room <= 0)
        return INVALID_PARAM;
    uint8_t index = the_device[FIRST_INDEX + which];
    int result = dial(&handle);
    if (!result && index)
        result = libusb_get_string_descriptor_ascii(&handle, index, whole, sizeof whole);
    hang_up(&handle);
    if (text)
        snprintf(text, room, "%s", whole);
    return result < 0 ? result : result + 1;
}

API int libusb_open(UNUSED void *device, struct handle **opened)
{
    struct handle *handle = malloc(sizeof *handle);
    int result = handle ? dial(handle) : NO_MEM;
    if (result)
        free(handle);
    else
        *opened = handle;
    return result;
}

API struct handle *libusb_open_device_with_vid_pid(UNUSED void *context, uint16_t vendor, uint16_t product)
{
    struct handle *handle = NULL;
    if (enumerate() && !memcmp(the_device + 8, (uint16_t[]){vendor, product}, 4))
        libusb_open(the_device, &handle);
    return handle;
}

API int libusb_claim_interface(struct handle *handle, int number)
{
    return forward(handle, CLAIM, (struct setup){.index = number}, NULL, NULL);
}

API int libusb_release_interface(struct handle *handle, int number)
{
    return forward(handle, RELEASE, (struct setup){.index = number}, NULL, NULL);
}

API void libusb_close(struct handle *handle)
{
    if (!handle)
        return;
    forget_transfers_of(handle);
    libusb_release_interface(handle, 0); /* so that the next claim cannot overtake our going */
    hang_up(handle);
    free(handle);
}

API int libusb_get_configuration(struct handle *handle, int *value)
{
    uint8_t byte = 0;
    int result = libusb_control_transfer(handle, TO_HOST, GET_CONFIGURATION, 0, 0, &byte, 1, 0);
    *value = byte;
    return result < 0 ? result : 0;
}

static int choose(struct handle *handle, uint8_t kind, uint8_t request, int value, int index)
{
    int result = libusb_control_transfer(handle, kind, request, value, index, NULL, 0, 0);
    return result == PIPE ? NOT_FOUND : result;
}

API int libusb_set_configuration(struct handle *handle, int value)
{
    return choose(handle, 0, SET_CONFIGURATION, value, 0);
}

API int libusb_set_interface_alt_setting(struct handle *handle, int number, int alternative)
{
    return choose(handle, TO_INTERFACE, SET_INTERFACE, alternative, number);
}

API int libusb_clear_halt(struct handle *handle, uint8_t endpoint)
{
    return choose(handle, TO_ENDPOINT, CLEAR_FEATURE, 0, endpoint);
}

API const void *libusb_get_version(void)
{
    static const struct {
        uint16_t major, minor, micro, nano;
        const char *candidate, *description;
    } version = {1, 0, 26, 0, "", "dlpemu's stand-in"};
    return &version;
}

static const struct {
    const char *name, *text;
} errors[] = {
    {"LIBUSB_SUCCESS", "Success"},
    [-IO] = {"LIBUSB_ERROR_IO", "Input/Output Error"},
    [-INVALID_PARAM] = {"LIBUSB_ERROR_INVALID_PARAM", "Invalid parameter"},
    [-ACCESS] = {"LIBUSB_ERROR_ACCESS", "Access denied"},
    [-NO_DEVICE] = {"LIBUSB_ERROR_NO_DEVICE", "No such device"},
    [-NOT_FOUND] = {"LIBUSB_ERROR_NOT_FOUND", "Not found"},
    [-BUSY] = {"LIBUSB_ERROR_BUSY", "Resource busy"},
    [-TIMEOUT] = {"LIBUSB_ERROR_TIMEOUT", "Timed out"},
    [-OVERFLOW] = {"LIBUSB_ERROR_OVERFLOW", "Overflow"},
    [-PIPE] = {"LIBUSB_ERROR_PIPE", "Pipe error"},
    [-INTERRUPTED] = {"LIBUSB_ERROR_INTERRUPTED", "Interrupted"},
    [-NO_MEM] = {"LIBUSB_ERROR_NO_MEM", "Out of memory"},
    [-NOT_SUPPORTED] = {"LIBUSB_ERROR_NOT_SUPPORTED", "Not supported"},
};

static bool is_known(int code) { return code <= 0 && code >= NOT_SUPPORTED; }
API const char *libusb_error_name(int code) { return is_known(code) ? errors[-code].name : "LIBUSB_ERROR_OTHER"; }
API const char *libusb_strerror(int code) { return is_known(code) ? errors[-code].text : "Other error"; }
