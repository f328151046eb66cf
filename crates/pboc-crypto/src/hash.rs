//! The hashes of the two public-key suites. Each takes its input in parts.

use alloc::vec::Vec;

use sha1::{Digest, Sha1};
use sha2::{Sha256, Sha384, Sha512};
use sm3::Sm3;
use zeroize::Zeroizing;

/// A hash that is chosen at run time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Hash {
    Sha1,
    Sha256,
    Sm3,
    /// Outside CAs sign certificates with this and with SHA-512.
    Sha384,
    Sha512,
}

impl Hash {
    pub fn of(self, parts: &[&[u8]]) -> Vec<u8> {
        match self {
            Self::Sha1 => sha1(parts).into(),
            Self::Sha256 => digest::<Sha256>(parts),
            Self::Sha384 => digest::<Sha384>(parts),
            Self::Sha512 => digest::<Sha512>(parts),
            Self::Sm3 => sm3(parts).into(),
        }
    }

    /// HMAC with pads of `pad_len` bytes. RFC 2104 has 64, and libraries offer no other, but
    /// JR/T 0025.16, C.2 has 32.
    pub fn hmac(self, pad_len: usize, key: &[u8], parts: &[&[u8]]) -> Zeroizing<Vec<u8>> {
        let key = Zeroizing::new(if key.len() > pad_len { self.of(&[key]) } else { key.into() });
        let padded = |pad: u8| {
            Zeroizing::new((0..pad_len).map(|i| key.get(i).unwrap_or(&0) ^ pad).collect::<Vec<_>>())
        };
        let inner = Zeroizing::new(self.of(&[&[&padded(0x36)[..]], parts].concat()));
        Zeroizing::new(self.of(&[&padded(0x5C), &inner]))
    }
}

fn digest<D: Digest>(parts: &[&[u8]]) -> Vec<u8> {
    parts.iter().fold(D::new(), Digest::chain_update).finalize().to_vec()
}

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
    fn hmac_gives_cases_2_and_6_of_rfc_2202() {
        let hmac =
            |key: &[u8], text: &[u8]| Hex(&super::Hash::Sha1.hmac(64, key, &[text])).to_string();
        assert_eq!(
            hmac(b"Jefe", b"what do ya want for nothing?"),
            "EFFCDF6AE5EB2FA2D27416D5F184DF9C259A7C79"
        );
        assert_eq!(
            hmac(&[0xAA; 80], b"Test Using Larger Than Block-Size Key - Hash Key First"),
            "AA4AE5E15272D00E95705637CE8A3B55ED402112"
        );
    }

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
