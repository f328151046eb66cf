//! A library as released. `changed.rs` moves some of it harmlessly, and breaks the rest.

mod old_room {
    pub struct Moved {
        pub count: u8,
    }
    pub struct Emigrant;
    pub struct Renamed;
}
pub use old_room::{Emigrant, Moved, Renamed};

impl Moved {
    pub fn kept<A: Clone>(&self, _: A) -> Option<Self> {
        None
    }
    pub fn dropped(&self) {}
}

pub fn takes(_: Moved, _: Emigrant, _: Renamed) {}
pub fn removed() {}
pub fn retyped(_: u8) {}
pub fn bounded<T>(_: T) {}

#[derive(Clone)]
pub struct Cloned;
pub struct Sent(u8);
pub struct Literal {
    pub old: u8,
}
pub struct Sealed {
    pub old: u8,
}
pub enum Closed {
    Old,
}
#[non_exhaustive]
pub enum Open {
    Old,
    Lost,
}
pub trait Seam {
    fn old(&self);
    fn eased(&self);
}
