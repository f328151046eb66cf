//! RSA's private-key operation in AWS-LC, which is four times as fast as portable Rust.
//!
//! It is called with no padding. The library's own check of padding tells a caller, and so a
//! stopwatch, whether it passed.

#![allow(unsafe_code)]

use alloc::{vec, vec::Vec};
use core::ptr::{self, NonNull};

use aws_lc_sys::{
    BN_bin2bn, BN_clear_free, ERR_clear_error, RSA, RSA_NO_PADDING, RSA_decrypt, RSA_free,
    RSA_new_private_key,
};
use zeroize::Zeroizing;

/// The library wipes it when it is freed.
pub(super) struct Key(NonNull<RSA>);

// SAFETY: the key never changes, and `rsa.h` lets threads share one for `RSA_decrypt`.
unsafe impl Send for Key {}
// SAFETY: as above.
unsafe impl Sync for Key {}

impl Key {
    /// From the big-endian numbers of an `RSAPrivateKey`, in their order (RFC 8017, A.1.2).
    pub(super) fn new(numbers: &[Zeroizing<Vec<u8>>; 8]) -> Option<Self> {
        // SAFETY: each pointer and length is a slice's. The library copies the numbers, which are
        // freed once, and it takes null for a number that it could not allocate.
        unsafe {
            let numbers =
                numbers.each_ref().map(|n| BN_bin2bn(n.as_ptr(), n.len(), ptr::null_mut()));
            let [n, e, d, p, q, dp, dq, q_inverse] = numbers;
            let key = RSA_new_private_key(n, e, d, p, q, dp, dq, q_inverse);
            numbers.into_iter().for_each(|number| BN_clear_free(number));
            ERR_clear_error();
            NonNull::new(key).map(Self)
        }
    }

    /// `None` unless `block` is as long as the modulus, and below it. The library blinds it.
    pub(super) fn private_operation(&self, block: &[u8]) -> Option<Zeroizing<Vec<u8>>> {
        let (mut result, mut written) = (Zeroizing::new(vec![0; block.len()]), 0);
        let (key, out, len) = (self.0.as_ptr(), result.as_mut_ptr(), block.len());
        // SAFETY: the key is live, and both buffers have `len` bytes.
        let done = unsafe {
            let done =
                RSA_decrypt(key, &mut written, out, len, block.as_ptr(), len, RSA_NO_PADDING);
            ERR_clear_error();
            done
        };
        (done == 1 && written == len).then_some(result)
    }
}

impl Drop for Key {
    fn drop(&mut self) {
        // SAFETY: this is the only owner.
        unsafe { RSA_free(self.0.as_ptr()) }
    }
}
