//! One face for the three library ciphers. Weak DES keys occur on real cards and are accepted.

use des::cipher::{BlockCipherDecrypt, BlockCipherEncrypt, KeyInit};
use des::{Des, TdesEde2};
use sm4::Sm4;

use crate::key::Material;

pub(crate) enum BlockCipher {
    Des(Des),
    TripleDes(TdesEde2),
    Sm4(Sm4),
}

impl BlockCipher {
    pub(crate) fn new(key: &Material) -> Self {
        match key {
            Material::Des(key) => Self::Des(Des::new(key.into())),
            Material::TripleDes(key) => Self::TripleDes(TdesEde2::new(key.into())),
            Material::Sm4(key) => Self::Sm4(Sm4::new(key.into())),
        }
    }

    /// ECB over the whole blocks of `data`.
    pub(crate) fn encrypt(&self, data: &mut [u8]) {
        match self {
            Self::Des(des) => each::<8>(data, |block| des.encrypt_block(block.into())),
            Self::TripleDes(des) => each::<8>(data, |block| des.encrypt_block(block.into())),
            Self::Sm4(sm4) => each::<16>(data, |block| sm4.encrypt_block(block.into())),
        }
    }

    /// ECB over the whole blocks of `data`.
    pub(crate) fn decrypt(&self, data: &mut [u8]) {
        match self {
            Self::Des(des) => each::<8>(data, |block| des.decrypt_block(block.into())),
            Self::TripleDes(des) => each::<8>(data, |block| des.decrypt_block(block.into())),
            Self::Sm4(sm4) => each::<16>(data, |block| sm4.decrypt_block(block.into())),
        }
    }
}

fn each<const N: usize>(data: &mut [u8], apply: impl FnMut(&mut [u8; N])) {
    data.as_chunks_mut().0.iter_mut().for_each(apply);
}
