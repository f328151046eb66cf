//! `released.rs` after some changes. `library.py` lists those that the guard must find.

mod new_room {
    pub struct Moved {
        pub count: u8,
    }
}
pub use lower::Emigrant;
pub use new_room::Moved;
pub struct New;
pub type Renamed = New;
pub type Maybe<T> = Option<T>;

impl Moved {
    pub fn kept<B>(&self, _: B) -> Maybe<Moved>
    where
        B: Clone,
    {
        None
    }
    pub fn added(&self) {}
}

pub fn takes(_: Moved, _: Emigrant, _: New) {}
pub fn retyped(_: u16) {}
pub fn bounded<T: Copy>(_: T) {}

pub struct Cloned;
pub struct Sent(*const u8);
unsafe impl Sync for Sent {}
pub struct Literal {
    pub old: u8,
    pub new: u8,
}
pub struct Sealed {
    pub old: u8,
    hidden: u8,
}
pub enum Closed {
    Old,
    New,
}
#[non_exhaustive]
pub enum Open {
    Old,
    New,
}
pub trait Seam {
    fn old(&self);
    fn eased(&self) {}
    fn provided(&self) {}
    fn new(&self);
}
