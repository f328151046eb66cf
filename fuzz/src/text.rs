//! Changes that leave JSON, TOML, XML and CSV well formed, as few of libFuzzer's own do.

use std::ops::Range;

use pboc_core::{Random, SeededRandom};

const EDGES: [u64; 14] =
    [0, 1, 2, 15, 16, 127, 128, 254, 255, 256, 0xFFFF, 0xFF_FFFF, 0xFFFF_FFFF, u64::MAX];

/// For `fuzz_mutator!`: changes a digit, a number, a word or a line, or now and then anything.
pub fn mutate_text(data: &mut [u8], size: usize, most: usize, seed: u32) -> usize {
    let mut random = SeededRandom::new(seed.into());
    let mut below = |bound: usize| {
        let mut bytes = [0; size_of::<usize>()];
        random.fill(&mut bytes);
        usize::from_le_bytes(bytes) % bound
    };
    let (text, kind) = (&data[..size], below(12));
    let is_part = |byte: u8| match kind {
        0..4 => byte.is_ascii_digit(),
        4..8 => byte.is_ascii_alphanumeric() || byte == b'_',
        _ => byte != b'\n',
    };
    let parts = runs(text, is_part);
    if parts.is_empty() || kind == 11 {
        return libfuzzer_sys::fuzzer_mutate(data, size, most);
    }
    let [part, other] = [(); 2].map(|()| parts[below(parts.len())].clone());
    let mut new = text[part.clone()].to_vec();
    match kind {
        0 | 1 => new[below(part.len())] = b'0' + below(10) as u8,
        2 => new = EDGES[below(EDGES.len())].to_string().into(),
        3 => new.fill(b"09F"[below(3)]),
        4 => new[below(part.len())] = b"0123456789ABCDEF"[below(16)],
        5 => new.resize(2 * below(part.len() + 2), b'1'),
        6..=8 => new = text[other].into(),
        9 => new = [&new[..], b"\n", &text[other]].concat(),
        _ => new.clear(),
    }
    let changed = [&text[..part.start], &new, &text[part.end..]].concat();
    let length = changed.len().min(most);
    data[..length].copy_from_slice(&changed[..length]);
    length
}

fn runs(text: &[u8], is_part: impl Fn(u8) -> bool) -> Vec<Range<usize>> {
    let mut end = 0;
    let run = |bytes: &[u8]| {
        end += bytes.len();
        is_part(bytes[0]).then_some(end - bytes.len()..end)
    };
    text.chunk_by(|&a, &b| is_part(a) == is_part(b)).filter_map(run).collect()
}
