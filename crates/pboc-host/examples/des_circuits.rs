//! Prints `src/sliced/circuits.rs`: a round of DES as Boolean gates, from the tables of FIPS 46-3.
//!
//! A wire is its truth table over an S-box's 64 inputs. An output is built by splitting on one
//! input after another, and each part reuses any wire that is right where that part matters. The
//! order of the splits is drawn at random from a fixed seed, and the smallest circuit is kept.
//!
//! `.ci/checks/des-circuits.sh` shows how to run it.

const ATTEMPTS: usize = 4000;

/// Each S-box as its four rows, a hex digit to a column.
const S_BOXES: [[u64; 4]; 8] = [
    [0xE4D12FB83A6C5907, 0x0F74E2D1A6CB9538, 0x41E8D62BFC973A50, 0xFC8249175B3EA06D],
    [0xF18E6B34972DC05A, 0x3D47F28EC01A69B5, 0x0E7BA4D158C6932F, 0xD8A13F42B67C05E9],
    [0xA09E63F51DC7B428, 0xD709346A285ECBF1, 0xD6498F30B12C5AE7, 0x1AD069874FE3B52C],
    [0x7DE3069A1285BC4F, 0xD8B56F03472C1AE9, 0xA690CB7DF13E5284, 0x3F06A1D8945BC72E],
    [0x2C417AB6853FD0E9, 0xEB2C47D150FA3986, 0x421BAD78F9C5630E, 0xB8C71E2D6F09A453],
    [0xC1AF92680D34E75B, 0xAF427C9561DE0B38, 0x9EF528C3704A1DB6, 0x432C95FABE17608D],
    [0x4B2EF08D3C975A61, 0xD0B7491AE35C2F86, 0x14BDC37EAF680592, 0x6BD814A7950FE23C],
    [0xD2846FB1A93E50C7, 0x1FD8A374C56B0E92, 0x7B419CE206ADF358, 0x21E74A8DFC90356B],
];

const PERMUTATION: [usize; 32] = [
    16, 7, 20, 21, 29, 12, 28, 17, 1, 15, 23, 26, 5, 18, 31, 10, 2, 8, 24, 14, 32, 27, 3, 9, 19,
    13, 30, 6, 22, 11, 4, 25,
];

const INPUTS: usize = 6;

/// The gates that every vector unit has.
#[derive(Clone, Copy)]
enum Gate {
    Xor,
    And,
    Or,
    AndNot,
    Not,
}

#[derive(Default)]
struct Circuit {
    /// The inputs, then one for each gate.
    wires: Vec<u64>,
    gates: Vec<(Gate, usize, usize)>,
    outputs: [usize; 4],
}

impl Gate {
    const ALL: [Self; 5] = [Self::Xor, Self::And, Self::Or, Self::AndNot, Self::Not];

    fn apply(self, a: u64, b: u64) -> u64 {
        match self {
            Self::Xor => a ^ b,
            Self::And => a & b,
            Self::Or => a | b,
            Self::AndNot => a & !b,
            Self::Not => !a,
        }
    }

    fn source(self, a: usize, b: usize) -> String {
        match self {
            Self::Xor => format!("w{a} ^ w{b}"),
            Self::And => format!("w{a} & w{b}"),
            Self::Or => format!("w{a} | w{b}"),
            Self::AndNot => format!("w{a} & !w{b}"),
            Self::Not => format!("!w{a}"),
        }
    }
}

impl Circuit {
    fn of(s_box: [u64; 4], random: &mut Random) -> Self {
        let wires = (0..INPUTS).map(|bit| truth_table(|input| input >> (5 - bit))).collect();
        let mut circuit = Self { wires, ..Self::default() };
        for bit in random.order::<4>() {
            let target = truth_table(|input| substitute(s_box, input) >> (3 - bit));
            circuit.outputs[bit] = circuit.build(target, !0, &random.order::<INPUTS>(), random);
            assert_eq!(circuit.wires[circuit.outputs[bit]], target);
        }
        circuit
    }

    /// A wire that equals `target` wherever `care` is set.
    fn build(&mut self, target: u64, care: u64, splits: &[usize], random: &mut Random) -> usize {
        if let Some(wire) = self.within_one_gate(target, care) {
            return wire;
        }
        // One half is built first, and the other then corrects it.
        let (input, later) = (splits[0], &splits[1..]);
        let (half, gate) = match random.next() % 2 {
            0 => (!self.wires[input], Gate::And),
            _ => (self.wires[input], Gate::AndNot),
        };
        let first = self.build(target, care & half, later, random);
        let errors = target ^ self.wires[first];
        if errors & care == 0 {
            return first;
        }
        let correction = self.build(errors, care & !half, later, random);
        let confined = match self.wires[correction] & care & half {
            0 => correction,
            _ => self.add(gate, correction, input),
        };
        self.add(Gate::Xor, first, confined)
    }

    fn within_one_gate(&mut self, target: u64, care: u64) -> Option<usize> {
        let fits = |wire: u64| (wire ^ target) & care == 0;
        if let Some(wire) = self.wires.iter().position(|&wire| fits(wire)) {
            return Some(wire);
        }
        let (gate, a, b) = Gate::ALL.into_iter().find_map(|gate| {
            self.wires.iter().enumerate().find_map(|(a, &first)| {
                let b = self.wires.iter().position(|&second| fits(gate.apply(first, second)))?;
                Some((gate, a, b))
            })
        })?;
        Some(self.add(gate, a, b))
    }

    fn add(&mut self, gate: Gate, a: usize, b: usize) -> usize {
        self.wires.push(gate.apply(self.wires[a], self.wires[b]));
        self.gates.push((gate, a, b));
        self.wires.len() - 1
    }

    fn print(&self, number: usize) {
        println!("\n/// {} gates.\n#[inline(always)]", self.gates.len());
        println!("fn s{number}([w0, w1, w2, w3, w4, w5]: [u64; 6]) -> [u64; 4] {{");
        let statement = |(wire, &(gate, a, b)): (usize, &(Gate, _, _))| {
            format!("let w{wire} = {};", gate.source(a, b))
        };
        let statements: Vec<_> = (INPUTS..).zip(&self.gates).map(statement).collect();
        statements.chunks(4).for_each(|line| println!("    {}", line.join(" ")));
        println!("    [{}]\n}}", self.outputs.map(|wire| format!("w{wire}")).join(", "));
    }
}

/// The outer bits of the input choose the row, and the inner four the column.
fn substitute(s_box: [u64; 4], input: u64) -> u64 {
    let (row, column) = (input >> 4 & 2 | input & 1, input >> 1 & 15);
    s_box[row as usize] >> (60 - 4 * column) & 15
}

/// Of the lowest bit of `function`.
fn truth_table(function: impl Fn(u64) -> u64) -> u64 {
    (0..64).map(|input| (function(input) & 1) << input).sum()
}

/// Xorshift.
struct Random(u64);

impl Random {
    fn next(&mut self) -> usize {
        self.0 ^= self.0 << 13;
        self.0 ^= self.0 >> 7;
        self.0 ^= self.0 << 17;
        (self.0 >> 33) as usize
    }

    fn order<const N: usize>(&mut self) -> [usize; N] {
        let mut order = std::array::from_fn(|index| index);
        (1..N).for_each(|index| order.swap(index, self.next() % (index + 1)));
        order
    }
}

fn print_round() {
    println!(
        "/// Adds the cipher function of `from` to `to`, under the bits of `key` that `picks` names."
    );
    println!("#[inline(always)]");
    println!(
        "pub(super) fn round(to: &mut Half, from: &Half, key: &Block, picks: &[usize; 48]) {{"
    );
    for index in 0..S_BOXES.len() {
        let expanded: Vec<_> = (0..INPUTS).map(|bit| (4 * index + bit + 31) % 32).collect();
        let place = |bit| PERMUTATION.iter().position(|&source| source == 4 * index + bit);
        let permuted: Vec<_> = (1..=4).filter_map(place).collect();
        let (number, first) = (index + 1, INPUTS * index);
        println!(
            "    substitute!(s{number}, from {expanded:?}, key picks {first}, to {permuted:?});"
        );
    }
    println!("}}");
}

fn main() {
    println!("//! Written by `examples/des_circuits.rs`. Do not edit.\n");
    println!("use super::{{Block, Half, WORDS}};\n");
    print_round();
    let mut random = Random(1);
    for (number, s_box) in (1..).zip(S_BOXES) {
        let attempts = (0..ATTEMPTS).map(|_| Circuit::of(s_box, &mut random));
        if let Some(smallest) = attempts.min_by_key(|circuit| circuit.gates.len()) {
            smallest.print(number);
        }
    }
}
