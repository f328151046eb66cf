//! The crate to which `changed.rs` has moved a type.

pub struct Emigrant;
