//! Written by `examples/des_circuits.rs`. Do not edit.

use super::{Block, Half, WORDS};

/// Adds the cipher function of `from` to `to`, under the bits of `key` that `picks` names.
#[inline(always)]
pub(super) fn round(to: &mut Half, from: &Half, key: &Block, picks: &[usize; 48]) {
    substitute!(s1, from [31, 0, 1, 2, 3, 4], key picks 0, to [8, 16, 22, 30]);
    substitute!(s2, from [3, 4, 5, 6, 7, 8], key picks 6, to [12, 27, 1, 17]);
    substitute!(s3, from [7, 8, 9, 10, 11, 12], key picks 12, to [23, 15, 29, 5]);
    substitute!(s4, from [11, 12, 13, 14, 15, 16], key picks 18, to [25, 19, 9, 0]);
    substitute!(s5, from [15, 16, 17, 18, 19, 20], key picks 24, to [7, 13, 24, 2]);
    substitute!(s6, from [19, 20, 21, 22, 23, 24], key picks 30, to [3, 28, 10, 18]);
    substitute!(s7, from [23, 24, 25, 26, 27, 28], key picks 36, to [31, 11, 21, 6]);
    substitute!(s8, from [27, 28, 29, 30, 31, 0], key picks 42, to [4, 26, 14, 20]);
}

/// 88 gates.
#[inline(always)]
fn s1([w0, w1, w2, w3, w4, w5]: [u64; 6]) -> [u64; 4] {
    let w6 = w2 & w1; let w7 = w0 ^ w6; let w8 = w1 ^ w2; let w9 = w8 & w4;
    let w10 = w7 ^ w9; let w11 = w1 ^ w4; let w12 = w8 & !w4; let w13 = w11 ^ w12;
    let w14 = w13 & !w0; let w15 = w10 ^ w14; let w16 = w3 ^ w14; let w17 = w16 & w3;
    let w18 = w15 ^ w17; let w19 = w1 ^ w7; let w20 = w19 & !w4; let w21 = w2 ^ w20;
    let w22 = w15 ^ w21; let w23 = w22 & !w0; let w24 = w21 ^ w23; let w25 = w7 & w4;
    let w26 = w21 ^ w25; let w27 = !w10; let w28 = w27 & !w0; let w29 = w26 ^ w28;
    let w30 = w29 & !w3; let w31 = w24 ^ w30; let w32 = w31 & !w5; let w33 = w18 ^ w32;
    let w34 = w9 ^ w22; let w35 = w34 & !w1; let w36 = w7 ^ w35; let w37 = w11 ^ w33;
    let w38 = w20 ^ w33; let w39 = w38 & !w1; let w40 = w37 ^ w39; let w41 = w40 & !w5;
    let w42 = w36 ^ w41; let w43 = w3 ^ w25; let w44 = w0 ^ w21; let w45 = w44 & w1;
    let w46 = w43 ^ w45; let w47 = w0 & !w38; let w48 = w47 & !w5; let w49 = w46 ^ w48;
    let w50 = w49 & w3; let w51 = w42 ^ w50; let w52 = w32 ^ w51; let w53 = w1 ^ w5;
    let w54 = w53 & w3; let w55 = w1 ^ w54; let w56 = w55 & !w4; let w57 = w52 ^ w56;
    let w58 = w37 & !w18; let w59 = w58 & w4; let w60 = w31 ^ w59; let w61 = w60 & w2;
    let w62 = w57 ^ w61; let w63 = w5 ^ w42; let w64 = w3 ^ w48; let w65 = w64 & w4;
    let w66 = w63 ^ w65; let w67 = w5 ^ w58; let w68 = w1 ^ w41; let w69 = w68 & !w4;
    let w70 = w67 ^ w69; let w71 = w70 & w2; let w72 = w66 ^ w71; let w73 = w72 & w0;
    let w74 = w62 ^ w73; let w75 = w8 ^ w50; let w76 = w3 ^ w58; let w77 = w76 & !w1;
    let w78 = w75 ^ w77; let w79 = w11 ^ w46; let w80 = w79 & w5; let w81 = w78 ^ w80;
    let w82 = w10 & w74; let w83 = w0 ^ w60; let w84 = w83 & w1; let w85 = w82 ^ w84;
    let w86 = w21 ^ w72; let w87 = w21 | w75; let w88 = w87 & !w1; let w89 = w86 ^ w88;
    let w90 = w89 & w5; let w91 = w85 ^ w90; let w92 = w91 & w0; let w93 = w81 ^ w92;
    [w74, w33, w93, w51]
}

/// 77 gates.
#[inline(always)]
fn s2([w0, w1, w2, w3, w4, w5]: [u64; 6]) -> [u64; 4] {
    let w6 = !w4; let w7 = w6 & !w2; let w8 = w2 ^ w7; let w9 = w4 & !w5;
    let w10 = w7 ^ w9; let w11 = w10 & w0; let w12 = w8 ^ w11; let w13 = w3 ^ w7;
    let w14 = w2 & w5; let w15 = w13 ^ w14; let w16 = w15 & !w0; let w17 = w6 ^ w16;
    let w18 = w17 & w3; let w19 = w12 ^ w18; let w20 = w7 & w5; let w21 = w8 ^ w20;
    let w22 = w9 & w19; let w23 = w22 & !w0; let w24 = w21 ^ w23; let w25 = w0 ^ w2;
    let w26 = w2 ^ w6; let w27 = w1 & !w5; let w28 = w26 ^ w27; let w29 = w28 & !w0;
    let w30 = w25 ^ w29; let w31 = w30 & !w3; let w32 = w24 ^ w31; let w33 = w32 & w1;
    let w34 = w19 ^ w33; let w35 = w11 ^ w24; let w36 = w0 ^ w30; let w37 = w36 & w5;
    let w38 = w35 ^ w37; let w39 = w2 & w25; let w40 = w4 ^ w29; let w41 = w40 & w5;
    let w42 = w39 ^ w41; let w43 = w42 & !w1; let w44 = w38 ^ w43; let w45 = w4 ^ w9;
    let w46 = w6 | w11; let w47 = w46 & w1; let w48 = w45 ^ w47; let w49 = w48 & w3;
    let w50 = w44 ^ w49; let w51 = w2 ^ w47; let w52 = w51 & w4; let w53 = w25 ^ w52;
    let w54 = w1 ^ w21; let w55 = w48 & w4; let w56 = w54 ^ w55; let w57 = w56 & !w2;
    let w58 = w53 ^ w57; let w59 = w5 | w56; let w60 = w4 & !w2; let w61 = w59 ^ w60;
    let w62 = w61 & w3; let w63 = w58 ^ w62; let w64 = w4 ^ w38; let w65 = w58 & !w2;
    let w66 = w64 ^ w65; let w67 = w40 ^ w56; let w68 = w67 & !w0; let w69 = w66 ^ w68;
    let w70 = w22 ^ w40; let w71 = w35 & w0; let w72 = w70 ^ w71; let w73 = w72 & !w1;
    let w74 = w69 ^ w73; let w75 = w6 | w69; let w76 = w22 ^ w61; let w77 = w37 & !w0;
    let w78 = w76 ^ w77; let w79 = w78 & w1; let w80 = w75 ^ w79; let w81 = w80 & w3;
    let w82 = w74 ^ w81;
    [w50, w63, w34, w82]
}

/// 80 gates.
#[inline(always)]
fn s3([w0, w1, w2, w3, w4, w5]: [u64; 6]) -> [u64; 4] {
    let w6 = w2 ^ w3; let w7 = w1 & w4; let w8 = w6 ^ w7; let w9 = w8 ^ w0;
    let w10 = w2 | w4; let w11 = !w2; let w12 = w11 & !w3; let w13 = w0 ^ w12;
    let w14 = w3 & w4; let w15 = w13 ^ w14; let w16 = w15 & !w0; let w17 = w10 ^ w16;
    let w18 = w17 & !w1; let w19 = w9 ^ w18; let w20 = w17 & w4; let w21 = w3 ^ w20;
    let w22 = w21 & !w0; let w23 = w0 ^ w22; let w24 = w4 & w6; let w25 = w14 & w0;
    let w26 = w24 ^ w25; let w27 = w26 & !w1; let w28 = w23 ^ w27; let w29 = w28 & w5;
    let w30 = w19 ^ w29; let w31 = w5 ^ w9; let w32 = w31 ^ w2; let w33 = w5 & w1;
    let w34 = w11 ^ w33; let w35 = w34 & !w0; let w36 = w1 ^ w35; let w37 = w36 & !w2;
    let w38 = w18 ^ w37; let w39 = w38 & !w4; let w40 = w32 ^ w39; let w41 = w34 & !w30;
    let w42 = w33 ^ w35; let w43 = w42 & w2; let w44 = w41 ^ w43; let w45 = w31 ^ w33;
    let w46 = w2 & !w0; let w47 = w45 ^ w46; let w48 = w3 ^ w41; let w49 = w48 & !w2;
    let w50 = w47 ^ w49; let w51 = w50 & !w4; let w52 = w44 ^ w51; let w53 = w52 & w3;
    let w54 = w40 ^ w53; let w55 = w4 ^ w50; let w56 = w16 | w30; let w57 = w1 ^ w48;
    let w58 = w57 & !w2; let w59 = w56 ^ w58; let w60 = w59 & w1; let w61 = w55 ^ w60;
    let w62 = w31 & w46; let w63 = w12 ^ w62; let w64 = w0 ^ w57; let w65 = w12 | w35;
    let w66 = w65 & !w2; let w67 = w64 ^ w66; let w68 = w67 & w1; let w69 = w63 ^ w68;
    let w70 = w69 & !w4; let w71 = w61 ^ w70; let w72 = w1 ^ w32; let w73 = w9 & w59;
    let w74 = w32 | w38; let w75 = w74 & !w5; let w76 = w73 ^ w75; let w77 = w76 & w0;
    let w78 = w72 ^ w77; let w79 = w30 ^ w74; let w80 = w79 & w5; let w81 = w78 ^ w80;
    let w82 = w81 & w0; let w83 = w8 ^ w82; let w84 = w83 & w4; let w85 = w78 ^ w84;
    [w30, w54, w71, w85]
}

/// 62 gates.
#[inline(always)]
fn s4([w0, w1, w2, w3, w4, w5]: [u64; 6]) -> [u64; 4] {
    let w6 = w3 ^ w4; let w7 = w6 & w3; let w8 = w0 ^ w7; let w9 = w2 ^ w4;
    let w10 = w9 & !w0; let w11 = w4 ^ w10; let w12 = w11 & w2; let w13 = w8 ^ w12;
    let w14 = w9 ^ w13; let w15 = w14 & !w3; let w16 = w1 ^ w15; let w17 = w11 & !w3;
    let w18 = w1 ^ w17; let w19 = w18 & !w2; let w20 = w16 ^ w19; let w21 = w20 & w1;
    let w22 = w13 ^ w21; let w23 = w0 & !w3; let w24 = w1 ^ w23; let w25 = w7 ^ w18;
    let w26 = w25 & !w2; let w27 = w24 ^ w26; let w28 = w7 ^ w10; let w29 = !w1;
    let w30 = w29 & !w3; let w31 = w11 ^ w30; let w32 = w31 & !w2; let w33 = w28 ^ w32;
    let w34 = w33 & !w1; let w35 = w27 ^ w34; let w36 = w35 & !w5; let w37 = w22 ^ w36;
    let w38 = w22 ^ w35; let w39 = !w35; let w40 = w39 & !w5; let w41 = w38 ^ w40;
    let w42 = w2 ^ w17; let w43 = w2 ^ w8; let w44 = w43 & w1; let w45 = w42 ^ w44;
    let w46 = w9 & w2; let w47 = w3 ^ w46; let w48 = w6 ^ w33; let w49 = w48 & !w1;
    let w50 = w47 ^ w49; let w51 = w50 & !w0; let w52 = w45 ^ w51; let w53 = w13 ^ w52;
    let w54 = w14 ^ w47; let w55 = w54 & !w1; let w56 = w53 ^ w55; let w57 = w14 | w23;
    let w58 = w13 ^ w39; let w59 = w58 & w1; let w60 = w57 ^ w59; let w61 = w60 & w0;
    let w62 = w56 ^ w61; let w63 = w62 & !w5; let w64 = w52 ^ w63; let w65 = w5 ^ w62;
    let w66 = w65 & w5; let w67 = w52 ^ w66;
    [w64, w67, w37, w41]
}

/// 85 gates.
#[inline(always)]
fn s5([w0, w1, w2, w3, w4, w5]: [u64; 6]) -> [u64; 4] {
    let w6 = w0 ^ w2; let w7 = w6 & !w5; let w8 = w2 ^ w7; let w9 = w8 & !w4;
    let w10 = w5 ^ w9; let w11 = w4 ^ w7; let w12 = w11 & !w0; let w13 = w10 ^ w12;
    let w14 = w7 & !w4; let w15 = w0 ^ w14; let w16 = w2 & w11; let w17 = w16 & !w0;
    let w18 = w15 ^ w17; let w19 = w18 & w3; let w20 = w13 ^ w19; let w21 = w5 ^ w7;
    let w22 = w21 & w0; let w23 = w8 ^ w22; let w24 = w23 & !w3; let w25 = w3 ^ w24;
    let w26 = w25 & !w1; let w27 = w20 ^ w26; let w28 = w0 ^ w3; let w29 = w2 & !w0;
    let w30 = w28 ^ w29; let w31 = w30 ^ w12; let w32 = w1 ^ w6; let w33 = w30 & w31;
    let w34 = w33 & !w5; let w35 = w32 ^ w34; let w36 = w35 & w4; let w37 = w31 ^ w36;
    let w38 = w37 & !w21; let w39 = w20 ^ w30; let w40 = !w1; let w41 = w40 & !w5;
    let w42 = w39 ^ w41; let w43 = w42 & !w4; let w44 = w38 ^ w43; let w45 = w44 & !w1;
    let w46 = w37 ^ w45; let w47 = w1 & w3; let w48 = w37 ^ w47; let w49 = w20 & w26;
    let w50 = w49 & w3; let w51 = w1 ^ w50; let w52 = w51 & !w4; let w53 = w48 ^ w52;
    let w54 = w0 | w1; let w55 = w54 ^ w3; let w56 = w38 & w4; let w57 = w55 ^ w56;
    let w58 = w57 & !w5; let w59 = w53 ^ w58; let w60 = w59 & !w28; let w61 = w27 & !w4;
    let w62 = w60 ^ w61; let w63 = w1 ^ w54; let w64 = w32 & w3; let w65 = w63 ^ w64;
    let w66 = w65 & w4; let w67 = w24 ^ w66; let w68 = w67 & w5; let w69 = w62 ^ w68;
    let w70 = w69 & w2; let w71 = w59 ^ w70; let w72 = w1 ^ w64; let w73 = w1 ^ w48;
    let w74 = w73 & w4; let w75 = w72 ^ w74; let w76 = w25 ^ w47; let w77 = w27 ^ w49;
    let w78 = w77 & !w4; let w79 = w76 ^ w78; let w80 = w79 & w5; let w81 = w75 ^ w80;
    let w82 = w20 ^ w79; let w83 = w26 ^ w57; let w84 = w83 & w4; let w85 = w82 ^ w84;
    let w86 = w47 ^ w60; let w87 = w86 & w5; let w88 = w85 ^ w87; let w89 = w88 & w0;
    let w90 = w81 ^ w89;
    [w90, w27, w46, w71]
}

/// 80 gates.
#[inline(always)]
fn s6([w0, w1, w2, w3, w4, w5]: [u64; 6]) -> [u64; 4] {
    let w6 = w3 ^ w5; let w7 = w1 ^ w5; let w8 = w7 & w0; let w9 = w6 ^ w8;
    let w10 = w0 ^ w7; let w11 = w10 & w0; let w12 = w1 ^ w11; let w13 = w12 & w2;
    let w14 = w9 ^ w13; let w15 = w1 | w6; let w16 = w1 & w0; let w17 = w15 ^ w16;
    let w18 = w2 ^ w5; let w19 = w15 & w0; let w20 = w18 ^ w19; let w21 = w20 & !w3;
    let w22 = w17 ^ w21; let w23 = w12 & !w8; let w24 = w23 ^ w3; let w25 = w24 & !w2;
    let w26 = w22 ^ w25; let w27 = w26 & w4; let w28 = w14 ^ w27; let w29 = w0 ^ w25;
    let w30 = w0 | w2; let w31 = w30 & w4; let w32 = w29 ^ w31; let w33 = w10 | w28;
    let w34 = w0 ^ w12; let w35 = w34 & !w4; let w36 = w33 ^ w35; let w37 = w36 & w5;
    let w38 = w32 ^ w37; let w39 = !w2; let w40 = w39 & !w4; let w41 = w2 ^ w40;
    let w42 = w2 ^ w26; let w43 = w2 ^ w9; let w44 = w43 & !w4; let w45 = w42 ^ w44;
    let w46 = w45 & w5; let w47 = w41 ^ w46; let w48 = w47 & !w3; let w49 = w38 ^ w48;
    let w50 = w0 ^ w14; let w51 = w3 & !w4; let w52 = w50 ^ w51; let w53 = w2 ^ w21;
    let w54 = w47 & !w4; let w55 = w53 ^ w54; let w56 = w55 & !w0; let w57 = w52 ^ w56;
    let w58 = w5 ^ w21; let w59 = w0 & w4; let w60 = w58 ^ w59; let w61 = w28 & !w5;
    let w62 = w4 ^ w61; let w63 = w1 | w48; let w64 = w63 & !w4; let w65 = w62 ^ w64;
    let w66 = w65 & !w0; let w67 = w60 ^ w66; let w68 = w67 & !w2; let w69 = w57 ^ w68;
    let w70 = w39 & w0; let w71 = w7 ^ w70; let w72 = w19 | w39; let w73 = w72 & !w4;
    let w74 = w71 ^ w73; let w75 = w14 ^ w25; let w76 = w75 & w0; let w77 = w24 ^ w76;
    let w78 = w20 ^ w38; let w79 = w3 ^ w68; let w80 = w79 & !w0; let w81 = w78 ^ w80;
    let w82 = w81 & w4; let w83 = w77 ^ w82; let w84 = w83 & w3; let w85 = w74 ^ w84;
    [w49, w85, w28, w69]
}

/// 83 gates.
#[inline(always)]
fn s7([w0, w1, w2, w3, w4, w5]: [u64; 6]) -> [u64; 4] {
    let w6 = !w3; let w7 = w6 & !w1; let w8 = w4 ^ w7; let w9 = w1 ^ w6;
    let w10 = w9 & w0; let w11 = w8 ^ w10; let w12 = w3 ^ w7; let w13 = w4 | w6;
    let w14 = w5 ^ w13; let w15 = w14 & !w1; let w16 = w13 ^ w15; let w17 = w16 & !w0;
    let w18 = w12 ^ w17; let w19 = w18 & w5; let w20 = w11 ^ w19; let w21 = w9 ^ w13;
    let w22 = w7 ^ w14; let w23 = w22 & w0; let w24 = w21 ^ w23; let w25 = w1 ^ w21;
    let w26 = w0 ^ w1; let w27 = w26 & w0; let w28 = w25 ^ w27; let w29 = w28 & !w5;
    let w30 = w24 ^ w29; let w31 = w30 & w2; let w32 = w20 ^ w31; let w33 = w4 & !w2;
    let w34 = w0 ^ w33; let w35 = w0 ^ w3; let w36 = w0 ^ w2; let w37 = w36 & w2;
    let w38 = w35 ^ w37; let w39 = w38 & !w4; let w40 = w34 ^ w39; let w41 = w0 & !w2;
    let w42 = w18 ^ w41; let w43 = w0 ^ w41; let w44 = w43 & w4; let w45 = w42 ^ w44;
    let w46 = w45 & w1; let w47 = w40 ^ w46; let w48 = w20 | w33; let w49 = w1 ^ w37;
    let w50 = w49 & !w4; let w51 = w48 ^ w50; let w52 = w3 ^ w31; let w53 = w11 | w40;
    let w54 = w53 & !w4; let w55 = w52 ^ w54; let w56 = w55 & !w1; let w57 = w51 ^ w56;
    let w58 = w57 & w5; let w59 = w47 ^ w58; let w60 = w14 ^ w49; let w61 = w8 & !w3;
    let w62 = w60 ^ w61; let w63 = w2 & w22; let w64 = w63 & !w5; let w65 = w62 ^ w64;
    let w66 = w26 & !w40; let w67 = w39 ^ w52; let w68 = w67 & !w5; let w69 = w66 ^ w68;
    let w70 = w69 & w0; let w71 = w65 ^ w70; let w72 = w21 ^ w34; let w73 = w34 | w71;
    let w74 = w23 & w3; let w75 = w73 ^ w74; let w76 = w75 & w5; let w77 = w72 ^ w76;
    let w78 = w15 | w23; let w79 = w24 ^ w70; let w80 = w79 & !w3; let w81 = w78 ^ w80;
    let w82 = w1 ^ w78; let w83 = w47 & !w3; let w84 = w82 ^ w83; let w85 = w84 & !w5;
    let w86 = w81 ^ w85; let w87 = w86 & w2; let w88 = w77 ^ w87;
    [w71, w32, w59, w88]
}

/// 82 gates.
#[inline(always)]
fn s8([w0, w1, w2, w3, w4, w5]: [u64; 6]) -> [u64; 4] {
    let w6 = w3 & !w1; let w7 = w2 ^ w6; let w8 = w1 & w4; let w9 = w7 ^ w8;
    let w10 = w1 | w4; let w11 = w10 & !w3; let w12 = w9 ^ w11; let w13 = w2 & !w1;
    let w14 = w0 ^ w13; let w15 = w14 & !w4; let w16 = w0 ^ w15; let w17 = w1 ^ w8;
    let w18 = w17 & w3; let w19 = w16 ^ w18; let w20 = w19 & w0; let w21 = w12 ^ w20;
    let w22 = w0 ^ w19; let w23 = w0 ^ w7; let w24 = w23 & w4; let w25 = w22 ^ w24;
    let w26 = w0 ^ w10; let w27 = w26 & !w3; let w28 = w25 ^ w27; let w29 = w1 & w25;
    let w30 = !w13; let w31 = w30 ^ w4; let w32 = w31 & !w3; let w33 = w29 ^ w32;
    let w34 = w33 & !w0; let w35 = w28 ^ w34; let w36 = w35 & !w5; let w37 = w21 ^ w36;
    let w38 = w1 ^ w2; let w39 = w5 & w12; let w40 = w39 & !w1; let w41 = w39 ^ w40;
    let w42 = w41 & !w3; let w43 = w38 ^ w42; let w44 = w0 ^ w5; let w45 = w44 & w3;
    let w46 = w0 ^ w45; let w47 = w46 & w0; let w48 = w43 ^ w47; let w49 = w29 ^ w41;
    let w50 = w5 & !w3; let w51 = w49 ^ w50; let w52 = w28 ^ w51; let w53 = w52 ^ w6;
    let w54 = w53 & !w0; let w55 = w51 ^ w54; let w56 = w55 & w4; let w57 = w48 ^ w56;
    let w58 = !w21; let w59 = w10 & w3; let w60 = w40 ^ w59; let w61 = w8 ^ w25;
    let w62 = w61 & w0; let w63 = w60 ^ w62; let w64 = w6 ^ w31; let w65 = w64 & !w0;
    let w66 = w61 ^ w65; let w67 = w66 & w2; let w68 = w63 ^ w67; let w69 = w68 & w5;
    let w70 = w58 ^ w69; let w71 = w12 & !w55; let w72 = w71 & !w0; let w73 = w33 ^ w72;
    let w74 = w38 & w55; let w75 = w48 ^ w68; let w76 = w75 & w0; let w77 = w74 ^ w76;
    let w78 = w77 & !w4; let w79 = w73 ^ w78; let w80 = w14 ^ w71; let w81 = w80 & w0;
    let w82 = w4 ^ w81; let w83 = w44 | w74; let w84 = w83 & !w4; let w85 = w82 ^ w84;
    let w86 = w85 & w5; let w87 = w79 ^ w86;
    [w37, w87, w57, w70]
}
