// SPDX-License-Identifier: GPL-2.0

//! Module parameters that appear in sysfs and validate what is written to them.
//!
//! Parameters are set before the module's `init` runs and can be written until after its `exit`,
//! so what they act on is a static, guarded by the kernel's own lock for this module's parameters.

use core::{cell::UnsafeCell, fmt, ptr};

use kernel::{
    error::from_result, page::PAGE_SIZE, prelude::*, str::Formatter, types::NotThreadSafe,
};

use super::bindings;

/// Proof that its holder has the parameter lock. At most one exists at a time.
pub(crate) struct Held(NotThreadSafe);

/// Runs `body` with the parameter lock. It may sleep.
pub(crate) fn with_lock<R>(body: impl FnOnce(&mut Held) -> R) -> R {
    // SAFETY: The module is live, so its lock is initialised.
    unsafe { bindings::lfocp_param_lock() };
    let result = body(&mut Held(NotThreadSafe));
    // SAFETY: Locked above.
    unsafe { bindings::lfocp_param_unlock() };
    result
}

/// A value that the parameter lock protects.
pub(crate) struct Guarded<T>(UnsafeCell<T>);

// SAFETY: The value is reached only through the one `Held`, so by one thread at a time.
unsafe impl<T: Send> Sync for Guarded<T> {}

impl<T> Guarded<T> {
    pub(crate) const fn new(value: T) -> Self {
        Self(UnsafeCell::new(value))
    }

    pub(crate) fn get<'a>(&'a self, _held: &'a mut Held) -> &'a mut T {
        // SAFETY: The result borrows the one `Held` exclusively, so there is no other reference.
        unsafe { &mut *self.0.get() }
    }
}

/// Reads a parameter.
pub(crate) type Get = fn(&mut Held, &mut dyn fmt::Write) -> fmt::Result;

/// What reading and writing one parameter do. Without `get` it is write-only.
pub(crate) struct Accessors {
    pub(crate) set: fn(&mut Held, &[u8]) -> Result,
    pub(crate) get: Option<Get>,
}

/// An entry of the `__param` section. Use [`declare!`] to make one.
///
/// # Invariants
///
/// `arg` is a `&'static Accessors`.
#[repr(transparent)]
pub(crate) struct Entry(bindings::kernel_param);

// SAFETY: It is never written, and all that it points at is `Sync`.
unsafe impl Sync for Entry {}

static OPERATIONS: bindings::kernel_param_ops = bindings::kernel_param_ops {
    flags: 0,
    set: Some(Entry::on_set),
    get: Some(Entry::on_get),
    free: None,
};

impl Entry {
    /// `name` must end in a NUL.
    pub(crate) const fn new(name: &'static str, accessors: &'static Accessors) -> Self {
        // Only ever evaluated at build time.
        assert!(matches!(name.as_bytes().last(), Some(0)));
        // INVARIANT: See `arg`.
        Self(bindings::kernel_param {
            name: name.as_ptr(),
            mod_: (&raw const bindings::__this_module).cast_mut(),
            ops: &OPERATIONS,
            perm: if accessors.get.is_some() {
                0o644
            } else {
                0o200
            },
            level: -1,
            flags: 0,
            __bindgen_anon_1: bindings::kernel_param__bindgen_ty_1 {
                arg: ptr::from_ref(accessors).cast_mut().cast(),
            },
        })
    }

    /// # Safety
    ///
    /// `entry` must be an `Entry`, `text` a C string, and the caller must hold the parameter lock.
    unsafe extern "C" fn on_set(
        text: *const c_char,
        entry: *const bindings::kernel_param,
    ) -> c_int {
        // SAFETY: By the safety requirements and the type's invariant.
        let (accessors, text) = unsafe { (Self::accessors(entry), CStr::from_char_ptr(text)) };
        from_result(|| (accessors.set)(&mut Held(NotThreadSafe), text.to_bytes()).map(|()| 0))
    }

    /// # Safety
    ///
    /// `entry` must be an `Entry`, `page` a zeroed page that is lent exclusively, and the caller
    /// must hold the parameter lock.
    unsafe extern "C" fn on_get(page: *mut c_char, entry: *const bindings::kernel_param) -> c_int {
        // SAFETY: By the safety requirements and the type's invariant.
        let (accessors, page) = unsafe {
            (
                Self::accessors(entry),
                core::slice::from_raw_parts_mut(page, PAGE_SIZE),
            )
        };
        from_result(|| {
            let mut output = Formatter::new(page);
            accessors.get.ok_or(EPERM)?(&mut Held(NotThreadSafe), &mut output)?;
            Ok(c_int::try_from(output.bytes_written())?)
        })
    }

    /// # Safety
    ///
    /// `entry` must be an `Entry`.
    unsafe fn accessors(entry: *const bindings::kernel_param) -> &'static Accessors {
        // SAFETY: By the type's invariant.
        unsafe { &*(*entry).__bindgen_anon_1.arg.cast() }
    }
}

/// `declare!(name, "description", accessors)` makes a parameter, and describes it to `modinfo`.
macro_rules! declare {
    ($name:ident, $description:expr, $accessors:expr) => {
        #[expect(unsafe_code, reason = "the loader finds parameters by their section")]
        const _: () = {
            use $crate::os::param::{Accessors, Entry};

            const ACCESSORS: &Accessors = &$accessors;
            const INFO: &str = concat!("parm=", stringify!($name), ":", $description, "\0");

            #[used(compiler)]
            #[link_section = "__param"]
            static ENTRY: Entry = Entry::new(concat!(stringify!($name), "\0"), ACCESSORS);

            #[used(compiler)]
            #[link_section = ".modinfo"]
            static MODINFO: [u8; INFO.len()] = *INFO.as_bytes().first_chunk().unwrap();
        };
    };
}
pub(crate) use declare;
