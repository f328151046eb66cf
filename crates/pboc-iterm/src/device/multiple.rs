//! MULTIPLE INSTRUCTION (D.2.5).

use alloc::{vec, vec::Vec};

use pboc_core::{Response, Status};

use super::{NOT_ALLOWED, Origin, Run};
use crate::Instruction;

const COMMA: u8 = 0x2C;

/// The card's instructions whose fifth byte is Le: READ BINARY and RECORD, GET BALANCE, CHALLENGE,
/// RESPONSE and DATA.
const READS: &[u8] = &[0xB0, 0xB2, 0x5C, 0x84, 0xC0, 0xCA];

impl Run<'_> {
    /// Each command passes the gate as if it had come alone. A failure gives its number, from 1.
    pub(super) fn run_multiple(&mut self, data: &[u8], origin: Origin) -> Result<Response, Status> {
        let mut last = Status::OK.into();
        for (number, apdu) in (1..).zip(split(data).ok_or(Status::WRONG_LENGTH)?) {
            last = match own_instruction(apdu) {
                Some(Instruction::Multiple | Instruction::Transmit { .. }) => NOT_ALLOWED.into(),
                _ if origin == Origin::Centre && self.session.centre.is_none() => {
                    Status::SECURITY_NOT_SATISFIED.into()
                }
                _ => self.execute(apdu, origin),
            };
            if !matches!(last.status.to_bytes(), [0x90, 0x00] | [0x61, _]) {
                return Ok(Response { data: vec![number], ..last });
            }
        }
        Ok(last)
    }
}

fn own_instruction(apdu: &[u8]) -> Option<Instruction> {
    Instruction::parse(*apdu.first_chunk()?).ok()
}

/// 2C occurs inside commands too, so a comma counts only where all that follows is whole commands.
fn split(data: &[u8]) -> Option<Vec<&[u8]>> {
    let mut lengths = vec![None; data.len() + 1];
    for start in (0..data.len()).rev() {
        lengths[start] = possible_lengths(&data[start..]).into_iter().find(|length| {
            let end = start + length;
            end == data.len() || (data.get(end) == Some(&COMMA) && lengths[end + 1].is_some())
        });
    }
    let (mut commands, mut start) = (Vec::new(), 0);
    while start < data.len() {
        let end = start + lengths[start]?;
        commands.push(&data[start..end]);
        start = end + 1;
    }
    Some(commands)
}

/// The four cases of an APDU, the likeliest first.
fn possible_lengths(apdu: &[u8]) -> Vec<usize> {
    let has_no_data = own_instruction(apdu)
        .map_or(apdu.get(1).is_some_and(|ins| READS.contains(ins)), |own| !own.takes_data());
    match apdu.get(4).map(|&lc| usize::from(lc)) {
        None | Some(0) => vec![5, 4],
        Some(lc) if has_no_data => vec![5, 4, 5 + lc, 6 + lc],
        Some(lc) => vec![5 + lc, 6 + lc, 5, 4],
    }
}

#[cfg(test)]
mod tests {
    use pboc_core::{Hex, hex};

    #[test]
    fn only_commas_between_commands_split() {
        for commands in [
            // The standard's own example.
            "00A4040007A0000003330101 0084000004 0084000008",
            "00D60000032C2C2C 00B0002C2C",
            "00D60000062C0084000008",
            "0084000006 0084000008",
            "7E2C0000 7E2C000000 7E100001",
        ] {
            let data = hex::decode(&commands.replace(' ', "2C")).unwrap();
            let split: Vec<_> = super::split(&data)
                .unwrap()
                .into_iter()
                .map(|apdu| Hex(apdu).to_string())
                .collect();
            assert_eq!(split.join(" "), commands);
        }
        for broken in ["00A404", "00A4040007A000", "00840000042C"] {
            assert_eq!(super::split(&hex::decode(broken).unwrap()), None, "{broken}");
        }
    }
}
