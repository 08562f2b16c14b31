/* The functions that have nothing to do here. A program that is linked with `-z now` needs every one to start. */
#include "usb.h"

#define GIVES(result, name) \
    API long libusb_##name(void) { return result; }

/* Nothing is allocated or logged. */
GIVES(0, exit)
GIVES(0, unref_device)
GIVES(0, free_config_descriptor)
GIVES(0, set_debug)
GIVES(0, set_log_cb)
GIVES(0, set_option)
GIVES(0, setlocale)

/* There is no hub and no kernel driver. The chip keeps its mode through a reset of the bus. */
GIVES(0, get_parent)
GIVES(0, kernel_driver_active)
GIVES(0, set_auto_detach_kernel_driver)
GIVES(NOT_FOUND, attach_kernel_driver)
GIVES(NOT_FOUND, detach_kernel_driver)
GIVES(0, reset_device)

/* No hot-plugging, streams, device memory, raw I/O or later descriptors. */
GIVES(0, has_capability)
GIVES(NOT_SUPPORTED, hotplug_register_callback)
GIVES(0, hotplug_deregister_callback)
GIVES(0, hotplug_get_user_data)
GIVES(NOT_SUPPORTED, wrap_sys_device)
GIVES(NOT_SUPPORTED, alloc_streams)
GIVES(NOT_SUPPORTED, free_streams)
GIVES(0, transfer_get_stream_id)
GIVES(0, transfer_set_stream_id)
GIVES(0, dev_mem_alloc)
GIVES(NOT_SUPPORTED, dev_mem_free)
GIVES(NOT_SUPPORTED, get_max_alt_packet_size)
GIVES(0, endpoint_supports_raw_io)
GIVES(NOT_SUPPORTED, endpoint_set_raw_io)
GIVES(NOT_SUPPORTED, get_max_raw_io_transfer_size)
GIVES(PIPE, get_bos_descriptor)
GIVES(0, free_bos_descriptor)
GIVES(NOT_SUPPORTED, get_container_id_descriptor)
GIVES(0, free_container_id_descriptor)
GIVES(NOT_SUPPORTED, get_platform_descriptor)
GIVES(0, free_platform_descriptor)
GIVES(NOT_FOUND, get_ss_endpoint_companion_descriptor)
GIVES(0, free_ss_endpoint_companion_descriptor)
GIVES(NOT_SUPPORTED, get_ss_usb_device_capability_descriptor)
GIVES(0, free_ss_usb_device_capability_descriptor)
GIVES(NOT_SUPPORTED, get_ssplus_usb_device_capability_descriptor)
GIVES(0, free_ssplus_usb_device_capability_descriptor)
GIVES(NOT_SUPPORTED, get_usb_2_0_extension_descriptor)
GIVES(0, free_usb_2_0_extension_descriptor)
GIVES(NOT_SUPPORTED, get_interface_association_descriptors)
GIVES(NOT_SUPPORTED, get_active_interface_association_descriptors)
GIVES(0, free_interface_association_descriptors)

/* Any thread may handle events at any time, and there is no descriptor to poll: libusb_get_next_timeout says when. */
GIVES(0, try_lock_events)
GIVES(0, lock_events)
GIVES(0, unlock_events)
GIVES(1, event_handling_ok)
GIVES(0, event_handler_active)
GIVES(0, lock_event_waiters)
GIVES(0, unlock_event_waiters)
GIVES(0, wait_for_event)
GIVES(0, set_pollfd_notifiers)
GIVES(0, pollfds_handle_timeouts)
API void *libusb_get_pollfds(void) { return calloc(1, sizeof(void *)); }
API void libusb_free_pollfds(void *list) { free(list); }
