//! Stands in for firmware: it has no `std`, and uses every crate that promises not to need it.

#![no_std]

pub use {pboc_card, pboc_iterm, pboc_reader, pboc_terminal};

#[global_allocator]
static HEAP: linked_list_allocator::LockedHeap = linked_list_allocator::LockedHeap::empty();

#[panic_handler]
fn halt(_: &core::panic::PanicInfo<'_>) -> ! {
    loop {
        core::hint::spin_loop();
    }
}
