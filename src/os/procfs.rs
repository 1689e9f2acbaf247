// SPDX-License-Identifier: GPL-2.0

//! Files in `/proc` that only root can read.

use core::{fmt, ptr};

use kernel::{prelude::*, seq_file::SeqFile};

use super::bindings;

/// Writes a file's whole contents. It may sleep, and runs again if the buffer was too small.
pub(crate) type Show = fn(&mut dyn fmt::Write) -> fmt::Result;

/// # Invariants
///
/// The pointer is to a `/proc` entry that this owns, whose data is a [`Show`].
pub(crate) struct File(ptr::NonNull<bindings::proc_dir_entry>);

// SAFETY: Any thread may remove the entry.
unsafe impl Send for File {}
// SAFETY: Shared references give access to nothing.
unsafe impl Sync for File {}

impl File {
    pub(crate) fn new(name: &CStr, show: Show) -> Result<Self> {
        // SAFETY: `name` is a C string, which is copied. `on_show` gets the data that it expects.
        let entry = unsafe {
            bindings::proc_create_single_data(
                name.as_char_ptr(),
                0o400,
                ptr::null_mut(),
                Some(Self::on_show),
                show as *mut c_void,
            )
        };
        // INVARIANT: Just created.
        ptr::NonNull::new(entry).map(Self).ok_or(ENOMEM)
    }

    /// # Safety
    ///
    /// `file` must be an open `File`, which the caller has locked.
    unsafe extern "C" fn on_show(file: *mut bindings::seq_file, _: *mut c_void) -> c_int {
        // SAFETY: By the safety requirements. `single_open` made the entry's data `private`.
        let show = unsafe { core::mem::transmute::<*mut c_void, Show>((*file).private) };
        // INVARIANT: By the safety requirements, and `output` does not outlive this call.
        let mut output = Output(file);
        // After an overflow, the caller tries again with a larger buffer.
        if show(&mut output).is_err() && !output.has_overflowed() {
            return EIO.to_errno();
        }
        0
    }
}

impl Drop for File {
    fn drop(&mut self) {
        // SAFETY: This owns the entry. The call waits for readers, and fails their later reads.
        unsafe { bindings::proc_remove(self.0.as_ptr()) };
    }
}

/// # Invariants
///
/// The pointer is to a valid `seq_file`, which this thread has locked.
struct Output(*mut bindings::seq_file);

impl Output {
    fn has_overflowed(&self) -> bool {
        // SAFETY: By the invariant.
        unsafe { bindings::lfocp_seq_has_overflowed(self.0) }
    }
}

impl fmt::Write for Output {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.write_fmt(format_args!("{text}"))
    }

    fn write_fmt(&mut self, arguments: fmt::Arguments<'_>) -> fmt::Result {
        // SAFETY: By the invariant.
        unsafe { SeqFile::from_raw(self.0) }.call_printf(arguments);
        // The rest would be thrown away.
        if self.has_overflowed() {
            return Err(fmt::Error);
        }
        Ok(())
    }
}
