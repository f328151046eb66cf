//! The hashes of the two public-key suites. Each takes its input in parts.

use sha1::{Digest, Sha1};
use sm3::Sm3;

/// SHA-1, which the standards pair with RSA.
pub fn sha1(parts: &[&[u8]]) -> [u8; 20] {
    parts.iter().fold(Sha1::new(), Digest::chain_update).finalize().into()
}

/// SM3 (GB/T 32905), which the standards pair with SM2.
pub fn sm3(parts: &[&[u8]]) -> [u8; 32] {
    parts.iter().fold(Sm3::new(), Digest::chain_update).finalize().into()
}

#[cfg(test)]
mod tests {
    use pboc_core::Hex;

    #[test]
    fn the_standards_examples() {
        let (sha1, sm3) = (super::sha1(&[b"a", b"bc"]), super::sm3(&[b"a", b"bc"]));
        assert_eq!(Hex(&sha1).to_string(), "A9993E364706816ABA3E25717850C26C9CD0D89D");
        assert_eq!(
            Hex(&sm3).to_string(),
            "66C7F0F462EEEDD9D1F2D46BDC10E4E24167C4875CF2F7A2297DA02B8F4BA8E0"
        );
    }
}
