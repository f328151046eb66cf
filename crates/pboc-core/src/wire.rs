//! Fixed-length fields, and messages made of them.
//!
//! A message is declared once with [`layout!`](crate::layout). The card, the terminal and the
//! issuer all encode and decode with that declaration, and a decoder can list its fields.

use alloc::vec::Vec;
use core::any::TypeId;

use crate::{Amount, Date, DateTime};

/// A value that takes a fixed number of bytes on the wire. Integers are big-endian.
pub trait Wire: Sized {
    const LEN: usize;
    /// The parts of a message, in order. Empty for a single field.
    const FIELDS: &'static [Field] = &[];
    /// As [`Wire::FIELDS`], with each part's type itself in place of its name.
    const PARTS: &'static [Part] = &[];

    /// Appends exactly [`Wire::LEN`] bytes.
    fn put(&self, out: &mut Vec<u8>);

    /// Takes [`Wire::LEN`] bytes from the front of `bytes`, or gives `None` if there are fewer.
    fn take(bytes: &mut &[u8]) -> Option<Self>;

    fn to_wire(&self) -> Vec<u8> {
        // Two spare bytes, so that adding a status word does not reallocate.
        let mut out = Vec::with_capacity(Self::LEN + 2);
        self.put(&mut out);
        out
    }

    /// `None` unless `bytes` has exactly the right length.
    fn from_wire(mut bytes: &[u8]) -> Option<Self> {
        Self::take(&mut bytes).filter(|_| bytes.is_empty())
    }
}

/// One part of a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Field {
    pub name: &'static str,
    pub type_name: &'static str,
    pub len: usize,
}

/// One part of a message, for a program that acts on its type.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Part {
    /// The field's identifier.
    pub name: &'static str,
    /// Its length on the wire.
    pub len: usize,
    /// Its own parts, if it is a message too.
    pub parts: &'static [Part],
    type_id: fn() -> TypeId,
}

impl Part {
    /// A part with this name that holds a `T`.
    pub const fn of<T: Wire + 'static>(name: &'static str) -> Self {
        Self { name, len: T::LEN, parts: T::PARTS, type_id: TypeId::of::<T> }
    }

    /// Whether it holds a `T`, by whatever path or alias the message names that type.
    pub fn is<T: 'static>(&self) -> bool {
        (self.type_id)() == TypeId::of::<T>()
    }
}

impl<const N: usize> Wire for [u8; N] {
    const LEN: usize = N;

    fn put(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(self);
    }

    fn take(bytes: &mut &[u8]) -> Option<Self> {
        let (field, rest) = bytes.split_first_chunk()?;
        *bytes = rest;
        Some(*field)
    }
}

/// Implements [`Wire`] for a type through another that has it.
///
/// `wire_as!(Amount, u32, Amount::fen, Amount::from_fen)`
#[doc(hidden)]
#[macro_export]
macro_rules! wire_as {
    ($name:ty, $inner:ty, $to:expr, $from:expr) => {
        impl $crate::wire::Wire for $name {
            const LEN: usize = <$inner as $crate::wire::Wire>::LEN;

            #[inline]
            fn put(&self, out: &mut $crate::__macro::Vec<u8>) {
                let to: fn($name) -> $inner = $to;
                $crate::wire::Wire::put(&to(*self), out);
            }

            #[inline]
            fn take(bytes: &mut &[u8]) -> Option<Self> {
                <$inner as $crate::wire::Wire>::take(bytes).map($from)
            }
        }
    };
}

wire_as!(u8, [u8; 1], u8::to_be_bytes, u8::from_be_bytes);
wire_as!(u16, [u8; 2], u16::to_be_bytes, u16::from_be_bytes);
wire_as!(u32, [u8; 4], u32::to_be_bytes, u32::from_be_bytes);
wire_as!(Amount, u32, Amount::fen, Amount::from_fen);
wire_as!(Date, [u8; 4], |date| date.0, Date);
wire_as!(DateTime, [u8; 7], |at| at.0, DateTime);

/// Declares a message: a struct whose public fields lie one after another on the wire.
#[macro_export]
macro_rules! layout {
    ($(
        $(#[$meta:meta])*
        pub struct $name:ident { $($(#[$field_meta:meta])* $field:ident: $type:ty,)+ }
    )+) => {$(
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub struct $name { $($(#[$field_meta])* pub $field: $type,)+ }

        impl $crate::wire::Wire for $name {
            const LEN: usize = 0 $(+ <$type as $crate::wire::Wire>::LEN)+;
            const FIELDS: &'static [$crate::wire::Field] = &[$($crate::wire::Field {
                name: stringify!($field),
                type_name: stringify!($type),
                len: <$type as $crate::wire::Wire>::LEN,
            }),+];
            const PARTS: &'static [$crate::wire::Part] =
                &[$($crate::wire::Part::of::<$type>(stringify!($field))),+];

            fn put(&self, out: &mut $crate::__macro::Vec<u8>) {
                $($crate::wire::Wire::put(&self.$field, out);)+
            }

            fn take(bytes: &mut &[u8]) -> Option<Self> {
                Some(Self { $($field: $crate::wire::Wire::take(bytes)?,)+ })
            }
        }
    )+};
}

/// Joins [`Wire`] values into one byte string, as the input of a MAC is written in a standard.
#[macro_export]
macro_rules! join {
    ($($field:expr),+ $(,)?) => {{
        let mut out = $crate::__macro::Vec::with_capacity(48);
        $($crate::wire::Wire::put(&$field, &mut out);)+
        out
    }};
}

/// Declares a field of `N` opaque bytes that displays, parses and serialises as hex.
#[doc(hidden)]
#[macro_export]
macro_rules! byte_field {
    ($($(#[$meta:meta])* pub struct $name:ident([u8; $len:literal]);)+) => {$(
        $(#[$meta])*
        #[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(pub [u8; $len]);

        $crate::wire_as!($name, [u8; $len], |field| field.0, $name);
        $crate::hex_text!($name, $len);
    )+};
}

/// Gives a [`Wire`] type of `N` bytes its hex `Display`, `Debug`, `FromStr` and serde forms.
#[doc(hidden)]
#[macro_export]
macro_rules! hex_text {
    ($name:ident, $len:literal) => {
        impl ::core::fmt::Display for $name {
            fn fmt(&self, f: &mut ::core::fmt::Formatter<'_>) -> ::core::fmt::Result {
                ::core::fmt::Display::fmt(&$crate::Hex(&$crate::wire::Wire::to_wire(self)), f)
            }
        }

        impl ::core::fmt::Debug for $name {
            fn fmt(&self, f: &mut ::core::fmt::Formatter<'_>) -> ::core::fmt::Result {
                ::core::fmt::Display::fmt(self, f)
            }
        }

        impl ::core::str::FromStr for $name {
            type Err = $crate::hex::HexError;

            fn from_str(text: &str) -> Result<Self, Self::Err> {
                let bytes = $crate::hex::decode(text)?;
                $crate::wire::Wire::from_wire(&bytes).ok_or($crate::hex::HexError::WrongLength {
                    expected: $len,
                    found: bytes.len(),
                })
            }
        }

        impl $crate::__macro::serde::Serialize for $name {
            fn serialize<S: $crate::__macro::serde::Serializer>(
                &self,
                to: S,
            ) -> Result<S::Ok, S::Error> {
                $crate::hex::serialize(&$crate::wire::Wire::to_wire(self), to)
            }
        }

        impl<'de> $crate::__macro::serde::Deserialize<'de> for $name {
            fn deserialize<D: $crate::__macro::serde::Deserializer<'de>>(
                from: D,
            ) -> Result<Self, D::Error> {
                let bytes: [u8; $len] = $crate::hex::deserialize(from)?;
                $crate::wire::Wire::from_wire(&bytes)
                    .ok_or_else(|| $crate::__macro::serde::de::Error::custom("wrong length"))
            }
        }
    };
}
