// SPDX-License-Identifier: GPL-2.0

//! Turns values into bytes and back, for recordings. It neither allocates nor panics.
//!
//! A number is LEB128, after a zigzag if it has a sign. A struct is its fields in the order that
//! `saved!` lists them, and an enum is a tag and then its fields.

use core::num::NonZeroU64;

/// A value that can be part of a recording.
///
/// Each `load` is inline, so that the module, which never calls one, has no code for it.
pub(crate) trait Saved: Sized {
    fn save(&self, to: &mut Writer<'_>);
    /// Fails if the bytes end, or hold no such value.
    fn load(from: &mut Reader<'_>) -> Option<Self>;
}

/// Fills a buffer. What does not fit is counted, and lost.
pub(crate) struct Writer<'a> {
    pub(crate) buffer: &'a mut [u8],
    pub(crate) len: &'a mut usize,
    /// Whether the names of processes are left out.
    pub(crate) is_anonymous: bool,
}

impl Writer<'_> {
    fn byte(&mut self, byte: u8) {
        if let Some(place) = self.buffer.get_mut(*self.len) {
            *place = byte;
        }
        *self.len = self.len.saturating_add(1);
    }

    /// Puts its length before what `write` writes, so that a reader need not understand that.
    pub(crate) fn attach(&mut self, write: impl FnOnce(&mut Self)) {
        let field = *self.len;
        [0u8; size_of::<u32>()].save(self);
        let start = *self.len;
        write(self);
        let length = self.len.saturating_sub(start) as u32;
        if let Some(field) = self.buffer.get_mut(field..start) {
            field.copy_from_slice(&length.to_le_bytes());
        }
    }
}

/// The bytes that are left to read.
#[derive(Clone, Copy)]
pub(crate) struct Reader<'a>(pub(crate) &'a [u8]);

impl Reader<'_> {
    /// Takes what [`Writer::attach`] wrote.
    #[inline]
    pub(crate) fn attachment(&mut self) -> Option<Self> {
        let length = u32::from_le_bytes(Saved::load(self)?);
        let attached;
        (attached, self.0) = self.0.split_at_checked(length as usize)?;
        Some(Self(attached))
    }
}

impl Saved for u8 {
    fn save(&self, to: &mut Writer<'_>) {
        to.byte(*self);
    }

    #[inline]
    fn load(from: &mut Reader<'_>) -> Option<Self> {
        let (&byte, rest) = from.0.split_first()?;
        from.0 = rest;
        Some(byte)
    }
}

impl Saved for u64 {
    fn save(&self, to: &mut Writer<'_>) {
        let mut rest = *self;
        while rest >= 0x80 {
            to.byte(rest as u8 | 0x80);
            rest >>= 7;
        }
        to.byte(rest as u8);
    }

    #[inline]
    fn load(from: &mut Reader<'_>) -> Option<Self> {
        let mut number = 0;
        for shift in (0..Self::BITS).step_by(7) {
            let byte = u8::load(from)?;
            number |= Self::from(byte & 0x7f).wrapping_shl(shift);
            if byte < 0x80 {
                return Some(number);
            }
        }
        None
    }
}

impl<T: Saved> Saved for Option<T> {
    fn save(&self, to: &mut Writer<'_>) {
        self.is_some().save(to);
        if let Some(value) = self {
            value.save(to);
        }
    }

    #[inline]
    fn load(from: &mut Reader<'_>) -> Option<Self> {
        if !bool::load(from)? {
            return Some(None);
        }
        T::load(from).map(Some)
    }
}

impl<A: Saved, B: Saved> Saved for (A, B) {
    fn save(&self, to: &mut Writer<'_>) {
        self.0.save(to);
        self.1.save(to);
    }

    #[inline]
    fn load(from: &mut Reader<'_>) -> Option<Self> {
        Some((A::load(from)?, B::load(from)?))
    }
}

impl<T: Saved + Copy + Default, const N: usize> Saved for [T; N] {
    fn save(&self, to: &mut Writer<'_>) {
        self.iter().for_each(|item| item.save(to));
    }

    #[inline]
    fn load(from: &mut Reader<'_>) -> Option<Self> {
        let mut items = [T::default(); N];
        for item in &mut items {
            *item = T::load(from)?;
        }
        Some(items)
    }
}

/// Implements [`Saved`]. A field or a variant that is left out does not compile.
///
/// - `Type { field, ... }` or `Type(_)`, for a struct;
/// - `enum Type { TAG => Variant(field, ...), ... }`;
/// - `Type as Other: into, from`, for a type whose `from` has to check the value.
macro_rules! saved {
    ($type:ident { $($field:ident),* $(,)? }) => {
        impl $crate::codec::Saved for $type {
            fn save(&self, to: &mut $crate::codec::Writer<'_>) {
                $($crate::codec::Saved::save(&self.$field, to);)*
            }

            #[inline]
            fn load(from: &mut $crate::codec::Reader<'_>) -> Option<Self> {
                Some(Self { $($field: $crate::codec::Saved::load(from)?),* })
            }
        }
    };
    ($type:ident(_)) => {
        impl $crate::codec::Saved for $type {
            fn save(&self, to: &mut $crate::codec::Writer<'_>) {
                $crate::codec::Saved::save(&self.0, to);
            }

            #[inline]
            fn load(from: &mut $crate::codec::Reader<'_>) -> Option<Self> {
                $crate::codec::Saved::load(from).map(Self)
            }
        }
    };
    (enum $type:ident { $($tag:literal => $variant:ident $(($($field:ident),*))?),* $(,)? }) => {
        impl $crate::codec::Saved for $type {
            fn save(&self, to: &mut $crate::codec::Writer<'_>) {
                match self {$(
                    Self::$variant $(($($field),*))? => {
                        <u8 as $crate::codec::Saved>::save(&$tag, to);
                        $($($crate::codec::Saved::save($field, to);)*)?
                    }
                )*}
            }

            #[inline]
            fn load(from: &mut $crate::codec::Reader<'_>) -> Option<Self> {
                match <u8 as $crate::codec::Saved>::load(from)? {
                    $($tag => {
                        $($(let $field = $crate::codec::Saved::load(from)?;)*)?
                        Some(Self::$variant $(($($field),*))?)
                    })*
                    _ => None,
                }
            }
        }
    };
    ($type:ident as $other:ty: $into:expr, $from:expr) => {
        impl $crate::codec::Saved for $type {
            fn save(&self, to: &mut $crate::codec::Writer<'_>) {
                let into: fn(Self) -> $other = $into;
                $crate::codec::Saved::save(&into(*self), to);
            }

            #[inline]
            fn load(from: &mut $crate::codec::Reader<'_>) -> Option<Self> {
                let check: fn($other) -> Option<Self> = $from;
                check($crate::codec::Saved::load(from)?)
            }
        }
    };
}
pub(crate) use saved;

saved!(bool as u8: u8::from, |byte| (byte <= 1).then_some(byte == 1));
saved!(u16 as u64: u64::from, |number| number.try_into().ok());
saved!(u32 as u64: u64::from, |number| number.try_into().ok());
saved!(usize as u64: |number| number as u64, |number| number.try_into().ok());
saved!(NonZeroU64 as u64: NonZeroU64::get, NonZeroU64::new);
saved!(i32 as i64: i64::from, |number| number.try_into().ok());
saved!(i64 as u64:
    |number| ((number << 1) ^ (number >> 63)) as u64,
    |zigzag| Some((zigzag >> 1) as i64 ^ ((zigzag & 1) as i64).wrapping_neg())
);
