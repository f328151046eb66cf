//! Reading the cards of other schemes. The files of the real ones were published by the NFSee and
//! T-Union Master projects; the toll card is made up.

use pboc_core::{CardLink, Explain, Hex, Lang, LinkError};
use pboc_inspect::{Application, Privacy, Scheme, read_card};

use crate::bytes;

/// Answers by a command's start, once the SELECT before the slash has been the last to succeed.
struct Table(&'static [(&'static str, &'static str)], String);

impl CardLink for Table {
    fn reset(&mut self) -> Result<Vec<u8>, LinkError> {
        Ok(vec![0x3B, 0x00])
    }

    fn transmit(&mut self, command: &[u8]) -> Result<Vec<u8>, LinkError> {
        assert!([0xA4, 0xB0, 0xB2, 0x5C, 0xCA].contains(&command[1]), "more than a read");
        let (is_select, command) = (command[1] == 0xA4, Hex(command).to_string());
        let asked = if is_select { command } else { format!("{}/{command}", self.1) };
        let row =
            self.0.iter().find(|row| asked.starts_with(row.0) && row.0.contains('/') != is_select);
        let Some((known, data)) = row else { return Ok(vec![0x6A, 0x82]) };
        if is_select {
            self.1 = (*known).into();
        }
        Ok(bytes(&format!("{data}9000")))
    }
}

fn read(table: &'static [(&str, &str)], privacy: Privacy) -> Vec<Application> {
    let contents = read_card(&mut Table(table, String::new()), privacy, Lang::En).unwrap();
    assert!(contents.explain(Lang::Zh).chars().all(|c| c == '\n' || !c.is_control()));
    contents.applications
}

fn numbers(applications: &[Application]) -> Vec<(Scheme, &str)> {
    applications.iter().map(|one| (one.scheme, one.number.as_deref().unwrap())).collect()
}

#[test]
fn a_card_of_three_schemes_with_trips_and_an_overdraft() {
    const CARD: &[(&str, &str)] = &[
        (
            "00A4040008A000000632010105",
            "6F318408A000000632010105A5259F0801029F0C1E01011000FFFFFFFF02010310517007010479138120190718204012310000",
        ),
        ("00A4040008A000000632010105/805C03", "00000000"),
        ("00A4040008A000000632010105/805C02", "00000096"),
        ("00A4040008A000000632010105/805C01", "000003E8"),
        (
            "00A4040008A000000632010105/00B201F4",
            "040000300089000340010800190030000000 0001F400000E01202412291417401000 01011000FFFFFFFF000000000000",
        ),
        (
            "00A40400075041592E535A54",
            "6F3284075041592E535A54A5279F0801029F0C200000000000000000FD21000051800000A344C213201703142027031410100000",
        ),
        ("00A40400075041592E535A54/805C0002", "8000164E"),
        ("00A4040009A00000000386980701", "6F0B8409A00000000386980701"),
        (
            "00A4040009A00000000386980701/00B095",
            "000020000000000001010001010203040506070820170101202712310000",
        ),
    ];
    let found = read(CARD, Privacy::Revealed);
    let expected = [
        (Scheme::CityUnion, "0102030405060708"),
        (Scheme::TUnion, "3105170070104791381"),
        (Scheme::Shenzhen, "331498659"),
    ];
    assert_eq!(numbers(&found), expected);
    let balances = [1, 2].map(|at| found[at].balance.unwrap().to_string());
    assert_eq!(balances, ["-1.50", "57.10"]);
    let trip = &found[1].trips[0];
    assert_eq!(
        (trip.name, trip.mode, trip.amount.fen(), &*trip.city),
        ("exit", "metro", 500, "1000")
    );
    assert_eq!(numbers(&read(CARD, Privacy::Masked))[2].1, "*****8659");
}

#[test]
fn beijing_keeps_its_number_in_the_mf() {
    const CARD: &[(&str, &str)] = &[
        ("00A40000023F00", ""),
        (
            "00A40000023F00/00B084",
            "1000751511409928010200300000000000000000000000002018041020240410",
        ),
        ("00A40000021001", ""),
        ("00A40000021001/805C0002", "00000AC3"),
    ];
    let found = read(CARD, Privacy::Revealed);
    assert_eq!(numbers(&found), [(Scheme::Beijing, "1000751511409928")]);
    assert_eq!(found[0].balance.unwrap().fen(), 2755);
}

#[test]
fn a_toll_card_s_name_and_plate_are_masked() {
    const CARD: &[(&str, &str)] = &[
        ("00A40000021001", ""),
        (
            "00A40000021001/00B095",
            "B1B1BEA9110100011640110100000000000012342026010120360101BEA941313233341B00000000",
        ),
        ("00A40000021001/00B096", "0000D5C5C8FD00000000000000000000000000000000"),
    ];
    let card = &read(CARD, Privacy::Masked)[0];
    assert_eq!(
        (card.scheme, card.holder.as_deref(), card.plate.as_deref()),
        (Scheme::Toll, Some("张*"), Some("京A*****"))
    );
}
