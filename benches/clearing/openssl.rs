//! The baseline: a purse TAC by OpenSSL's DES, from a libcrypto that is loaded at run time.

#![allow(unsafe_code)]

use std::ffi::c_int;

use libloading::Library;
use pboc_crypto::Mac;
use pboc_proto::issuer::Record;

use crate::Result;

type Block = [u8; 8];
/// Room for `DES_key_schedule`, whether its words have four bytes or eight.
type Schedule = [u64; 32];
type SetKey = unsafe extern "C" fn(&Block, &mut Schedule);
type Des = unsafe extern "C" fn(&Block, &mut Block, &Schedule, c_int);
type TripleDes = unsafe extern "C" fn(&Block, &mut Block, &Schedule, &Schedule, &Schedule, c_int);

const ENCRYPT: c_int = 1;

pub(crate) struct OpenSsl {
    set_key: SetKey,
    des: Des,
    triple_des: TripleDes,
    master: [Schedule; 2],
    _library: Library,
}

impl OpenSsl {
    pub(crate) fn load(master: &[u8; 16]) -> Result<Self> {
        // SAFETY: the signatures are those of <openssl/des.h>, and the library outlives them.
        unsafe {
            let library = Library::new("libcrypto.so.3")?;
            let set_key: SetKey = *library.get("DES_set_key_unchecked")?;
            let (des, triple_des) =
                (*library.get("DES_ecb_encrypt")?, *library.get("DES_ecb3_encrypt")?);
            let mut schedules = [[0; 32]; 2];
            for (half, schedule) in master.as_chunks().0.iter().zip(&mut schedules) {
                set_key(half, schedule);
            }
            Ok(Self { set_key, des, triple_des, master: schedules, _library: library })
        }
    }

    /// Diversifies, folds and MACs three blocks. The master key is scheduled only once.
    pub(crate) fn tac(&self, record: &Record) -> Mac {
        let mut covered = [0; 24];
        covered[..4].copy_from_slice(&record.amount.fen().to_be_bytes());
        covered[4] = record.kind.0;
        covered[5..11].copy_from_slice(&record.terminal.0);
        covered[11..15].copy_from_slice(&record.terminal_counter.0.to_be_bytes());
        covered[15..22].copy_from_slice(&record.at.0);
        covered[22] = 0x80;
        let (factor, [a, b]) = (record.serial.factor().0, &self.master);
        let (mut left, mut right, mut chain, mut key) = ([0; 8], [0; 8], [0; 8], [0; 32]);
        // SAFETY: each reference is to as many bytes as the function uses.
        unsafe {
            (self.triple_des)(&factor, &mut left, a, b, a, ENCRYPT);
            (self.triple_des)(&xor(factor, [0xFF; 8]), &mut right, a, b, a, ENCRYPT);
            (self.set_key)(&xor(left, right), &mut key);
            for &block in covered.as_chunks().0 {
                (self.des)(&xor(chain, block), &mut chain, &key, ENCRYPT);
            }
        }
        let [a, b, c, d, ..] = chain;
        Mac([a, b, c, d])
    }
}

fn xor(a: Block, b: Block) -> Block {
    (u64::from_ne_bytes(a) ^ u64::from_ne_bytes(b)).to_ne_bytes()
}
