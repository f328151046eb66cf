//! Purchase TACs by the thousand, with a bitsliced DES (Biham, FSE 1997; tables of FIPS 46-3).
//!
//! A word holds the same bit of 64 records. So an S-box is a circuit, and the permutations and the
//! key schedule are only wiring, which makes a key for each record free. No branch or address
//! depends on a key.

/// One S-box in every lane, given the bits that feed it and those that it changes. The compiler
/// makes vector instructions of the loop.
macro_rules! substitute {
    ($s_box:ident, $from:ident [$($source:literal),+], $key:ident $picks:ident $first:literal,
     $to:ident [$a:literal, $b:literal, $c:literal, $d:literal]) => {
        let mut bit = $first..;
        let inputs = [$((&$from[$source], &$key[$picks[bit.next().unwrap_or(0)] % 64])),+];
        for word in 0..WORDS {
            let input = |bit: usize| inputs[bit].0[word] ^ inputs[bit].1[word];
            let [a, b, c, d] = $s_box([input(0), input(1), input(2), input(3), input(4), input(5)]);
            $to[$a][word] ^= a;
            $to[$b][word] ^= b;
            $to[$c][word] ^= c;
            $to[$d][word] ^= d;
        }
    };
}

#[rustfmt::skip]
mod circuits;
mod vector;

use std::array;

use pboc_crypto::Mac;
use pboc_proto::issuer::Record;
pub(crate) use vector::Path;
use zeroize::Zeroize;

/// Two AVX-512 registers. A block and its key then take half of a small first-level cache.
const WORDS: usize = 16;
/// The records in one pass, which takes as long however few they are.
pub(crate) const LANES: usize = 64 * WORDS;

/// One bit of every record.
type Plane = [u64; WORDS];
type Half = [Plane; 32];
/// The standard's bit 1 comes first.
type Block = [Plane; 64];

const PERMUTED_CHOICE_1: [usize; 56] = [
    57, 49, 41, 33, 25, 17, 9, 1, 58, 50, 42, 34, 26, 18, 10, 2, 59, 51, 43, 35, 27, 19, 11, 3, 60,
    52, 44, 36, 63, 55, 47, 39, 31, 23, 15, 7, 62, 54, 46, 38, 30, 22, 14, 6, 61, 53, 45, 37, 29,
    21, 13, 5, 28, 20, 12, 4,
];
const PERMUTED_CHOICE_2: [usize; 48] = [
    14, 17, 11, 24, 1, 5, 3, 28, 15, 6, 21, 10, 23, 19, 12, 4, 26, 8, 16, 7, 27, 20, 13, 2, 41, 52,
    31, 37, 47, 55, 30, 40, 51, 45, 33, 48, 44, 49, 39, 56, 34, 53, 46, 42, 50, 36, 29, 32,
];
const SHIFTS: [usize; 16] = [1, 1, 2, 2, 2, 2, 2, 2, 1, 2, 2, 2, 2, 2, 2, 1];

/// For each round, the bits of the key that make its subkey.
static SCHEDULE: [[usize; 48]; 16] = {
    let mut schedule = [[0; 48]; 16];
    let (mut round, mut shift) = (0, 0);
    while round < 16 {
        shift += SHIFTS[round];
        let mut bit = 0;
        while bit < 48 {
            let chosen = PERMUTED_CHOICE_2[bit] - 1;
            schedule[round][bit] = PERMUTED_CHOICE_1[chosen / 28 * 28 + (chosen + shift) % 28] - 1;
            bit += 1;
        }
        round += 1;
    }
    schedule
};

/// The bit of a block that the initial permutation brings to `place`.
const fn initial_permutation(place: usize) -> usize {
    [57, 59, 61, 63, 56, 58, 60, 62][place / 8] - place % 8 * 8
}

/// The TAC that each record should have, from the 3DES master key of its card's TAC key.
pub(crate) fn expected_tacs(path: Path, master: &[u8; 16], records: &[&Record]) -> Vec<Mac> {
    let mut pass = Pass::new(path, master);
    let mut tacs = Vec::with_capacity(records.len());
    for records in records.chunks(LANES) {
        pass.derive_keys(records);
        let macs = &pass.mac(records).as_flattened()[..records.len()];
        tacs.extend(macs.iter().map(|mac| Mac(((mac >> 32) as u32).to_be_bytes())));
    }
    tacs
}

/// The padded input of the TAC, as `purse::purchase_tac` lays it out.
fn covered(record: &Record) -> [u64; 3] {
    let mut bytes = [0; 24];
    bytes[..4].copy_from_slice(&record.amount.fen().to_be_bytes());
    bytes[4] = record.kind.0;
    bytes[5..11].copy_from_slice(&record.terminal.0);
    bytes[11..15].copy_from_slice(&record.terminal_counter.0.to_be_bytes());
    bytes[15..22].copy_from_slice(&record.at.0);
    bytes[22] = 0x80;
    array::from_fn(|block| u64::from_be_bytes(bytes.as_chunks().0[block]))
}

/// The working memory, which wipes itself. The alignment keeps a vector within one cache line.
#[repr(C, align(64))]
struct Pass {
    /// The halves of the master key, the same in every lane.
    master: [Block; 2],
    card_keys: Block,
    /// It stays under the initial permutation from one encryption to the next.
    state: [Half; 2],
    /// Blocks on their way in or out.
    blocks: [Block; 3],
    path: Path,
}

#[derive(Clone, Copy)]
enum Direction {
    Encrypt,
    Decrypt,
}

impl Pass {
    fn new(path: Path, master: &[u8; 16]) -> Box<Self> {
        const ZERO: Block = [[0; WORDS]; 64];
        let state = [[[0; WORDS]; 32]; 2];
        let mut pass =
            Box::new(Self { master: [ZERO; 2], card_keys: ZERO, state, blocks: [ZERO; 3], path });
        for (bit, plane) in pass.master.as_flattened_mut().iter_mut().enumerate() {
            plane.fill(u64::from(master[bit / 8] >> (7 - bit % 8) & 1).wrapping_neg());
        }
        pass
    }

    /// Diversifies the master key and folds the result, as `Key::diversify` and `Key::fold` do.
    fn derive_keys(&mut self, records: &[&Record]) {
        let Self { master: [left, right], card_keys, state, blocks: [factors, ..], path } = self;
        for (lane, record) in factors.as_flattened_mut().iter_mut().zip(records) {
            *lane = u64::from_be_bytes(record.serial.factor().0);
        }
        transpose(*path, factors);
        card_keys.fill([0; WORDS]);
        for complement in [0, !0] {
            state.fill([[complement; WORDS]; 32]);
            absorb(state, factors);
            des(*path, state, left, Direction::Encrypt);
            des(*path, state, right, Direction::Decrypt);
            des(*path, state, left, Direction::Encrypt);
            emit(state, card_keys);
        }
    }

    /// The last block of each record's CBC chain, a word to a record.
    fn mac(&mut self, records: &[&Record]) -> &Block {
        let Self { card_keys, state, blocks, path, .. } = self;
        for (lane, record) in records.iter().enumerate() {
            for (block, word) in blocks.iter_mut().zip(covered(record)) {
                block.as_flattened_mut()[lane] = word;
            }
        }
        state.fill([[0; WORDS]; 32]);
        for block in blocks.iter_mut() {
            transpose(*path, block);
            absorb(state, block);
            des(*path, state, card_keys, Direction::Encrypt);
        }
        let [macs, ..] = blocks;
        macs.fill([0; WORDS]);
        emit(state, macs);
        transpose(*path, macs);
        macs
    }
}

impl Drop for Pass {
    fn drop(&mut self) {
        self.master.zeroize();
        self.card_keys.zeroize();
        self.state.zeroize();
        self.blocks.zeroize();
    }
}

/// Adds a block to the state, through the initial permutation.
fn absorb(state: &mut [Half; 2], block: &Block) {
    for (place, plane) in state.as_flattened_mut().iter_mut().enumerate() {
        xor(plane, &block[initial_permutation(place)]);
    }
}

/// Adds the state to a block, through the final permutation.
fn emit(state: &[Half; 2], block: &mut Block) {
    for (place, plane) in state.as_flattened().iter().enumerate() {
        xor(&mut block[initial_permutation(place)], plane);
    }
}

fn xor(plane: &mut Plane, other: &Plane) {
    plane.iter_mut().zip(other).for_each(|(word, other)| *word ^= other);
}

/// The sixteen rounds, and the exchange of halves after them.
fn des(path: Path, [left, right]: &mut [Half; 2], key: &Block, direction: Direction) {
    let (mut to, mut from) = (&mut *left, &mut *right);
    for round in 0..16 {
        let picks = match direction {
            Direction::Encrypt => &SCHEDULE[round],
            Direction::Decrypt => &SCHEDULE[15 - round],
        };
        path.run(
            #[inline(always)]
            || circuits::round(to, from, key, picks),
        );
        (to, from) = (from, to);
    }
    std::mem::swap(left, right);
}

/// Turns a word for each record into a plane for each bit, or back.
fn transpose(path: Path, block: &mut Block) {
    path.run(
        #[inline(always)]
        || {
            for step in [32, 16, 8, 4, 2, 1] {
                let low_bits = u64::MAX / ((1 << step) + 1);
                for square in block.chunks_exact_mut(2 * step) {
                    let (upper, lower) = square.split_at_mut(step);
                    exchange(upper.as_flattened_mut(), lower.as_flattened_mut(), step, low_bits);
                }
            }
        },
    );
}

/// Swaps the `low_bits` of each upper word with the bits `step` places higher in the lower word.
#[inline(always)]
fn exchange(upper: &mut [u64], lower: &mut [u64], step: usize, low_bits: u64) {
    for (upper, lower) in upper.iter_mut().zip(lower) {
        let difference = (*upper ^ *lower >> step) & low_bits;
        *upper ^= difference;
        *lower ^= difference << step;
    }
}
