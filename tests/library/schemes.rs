//! The deployed schemes' profiles, under the commands that their gates and lanes send.
//!
//! The cryptograms were computed from the formulas with OpenSSL 3.0's ciphers, and the security
//! code with zlib.

use pboc_card::{Card, VirtualCard};
use pboc_core::{CardLink, Hex, hex};
use pboc_crypto::{Cipher, Factor, Key};
use pboc_proto::KeyVersion;
use pboc_proto::issuer::{IssuerError, KeySource, Master};
use pboc_terminal::Psam;
use pboc_terminal::personalise::{Particulars, Profile, ProfileError, Script};

use crate::scheme::{edited, holder, psam_holder, terminal_id};

type Chip = VirtualCard<fn(&mut [u8])>;

const RANDOM: &str = "11223344";
const TIME: &str = "20261220081530";
const SELECT_T_UNION: &str = "00A40400 08 A000000632010105";
const INITIALIZE: &str = "80500302 0B 01 00000000 000000000123 0F";

/// Each master is the first 16 bytes of its name, filled with spaces.
struct Masters;

impl KeySource for Masters {
    fn card_key(
        &mut self,
        master: Master,
        cipher: Cipher,
        factor: Factor,
    ) -> Result<(KeyVersion, Key), IssuerError> {
        let (version, key) = self.master_keys(master, cipher)?.remove(0);
        Ok((version, key.diversify(factor)))
    }

    fn master_keys(
        &mut self,
        master: Master,
        cipher: Cipher,
    ) -> Result<Vec<(KeyVersion, Key)>, IssuerError> {
        let name = format!("{:16.16}", master.to_string());
        Ok(vec![(KeyVersion(1), Key::new(cipher, name.as_bytes()).unwrap())])
    }
}

fn make(profile: &Profile, particulars: &Particulars) -> Chip {
    let random: fn(&mut [u8]) = |bytes| bytes.copy_from_slice(&hex::decode(RANDOM).unwrap());
    let mut chip = VirtualCard::new(Card::blank(profile.chip().clone()), random);
    Script::new(profile, particulars, &mut Masters).unwrap().run(&mut chip).unwrap();
    chip
}

fn card(profile: &str) -> Chip {
    make(&edited(profile, &[]), &holder(17))
}

fn psam(profile: &str) -> Chip {
    make(&edited(profile, &[]), &psam_holder(123))
}

fn send(chip: &mut Chip, command: &str) -> String {
    Hex(&chip.transmit(&hex::decode(command).unwrap()).unwrap()).to_string()
}

/// The data of a command that must succeed.
#[track_caller]
fn call(chip: &mut Chip, command: &str) -> String {
    let answer = send(chip, command);
    answer.strip_suffix("9000").unwrap_or_else(|| panic!("{command}: {answer}")).into()
}

/// A record of this length that begins so.
fn record(head: &str, length: usize) -> String {
    format!("{head}{}", "5A".repeat(length - head.len() / 2))
}

/// Ends an entry that the card has begun with `state`. Gives MAC1, the TAC and MAC2.
#[track_caller]
fn finish(card: &mut Chip, psam: &mut Chip, state: &str, upper_factor: &str) -> String {
    let (counter, key) = (&state[8..12], &state[18..22]);
    let terms = format!("{RANDOM} {counter} 00000000 09 {TIME} {key}");
    let begun = call(psam, &format!("80700000 24 {terms} 0000000000000017 {upper_factor} 08"));
    let (terminal_counter, mac1) = begun.split_at(8);
    let proof = call(card, &format!("80540100 0F {terminal_counter} {TIME} {mac1} 08"));
    let (tac, mac2) = proof.split_at(8);
    call(psam, &format!("80720000 04 {mac2}"));
    format!("{mac1} {tac} {mac2}")
}

#[test]
fn a_t_union_gate_writes_its_record_and_the_trip() {
    let (card, psam) = (&mut card("t-union-full"), &mut psam("t-union-psam"));
    call(psam, "00A40400 07 A0000006324D4F");
    assert!(call(psam, "00B09700 19").starts_with("01"));
    call(card, SELECT_T_UNION);
    let (metro, bus) = (record("27017D010100", 128), record("27027D010100", 128));
    let trip = record("03", 48);

    let state = call(card, INITIALIZE);
    call(card, &format!("80DC01D0 80 {metro}"));
    call(card, &format!("80DC02D0 80 {bus}"));
    call(card, &format!("80DC00F0 30 {trip}"));
    assert_eq!(finish(card, psam, &state, "00010000FFFFFFFF"), "D74BA166 95CED36A D6BB13EB");

    assert_eq!(call(card, "00B201D400"), metro);
    assert_eq!(call(card, "00B202D000"), bus);
    assert_eq!(call(card, "00B201F400"), trip);
    assert_eq!(call(card, "00B20DD400"), format!("270D1B0101{}", "00".repeat(25)));
    assert!(call(card, "00B212D400").starts_with("27127D"));
}

#[test]
fn a_t_union_record_is_locked_by_byte_5_and_not_named_by_its_first() {
    let locked = edited("t-union-full", &[("2702 7D 01 01 00", "2702 7D 01 01 01")]);
    let card = &mut make(&locked, &holder(17));
    call(card, SELECT_T_UNION);
    let bus = record("27027D010100", 128);
    for (p1_p2, status) in [("02D0", "9407"), ("02D4", "9407"), ("27D0", "6A83"), ("13D0", "6A83")]
    {
        call(card, INITIALIZE);
        assert_eq!(send(card, &format!("80DC{p1_p2} 80 {bus}")), status, "{p1_p2}");
    }
}

#[test]
fn a_record_with_the_one_byte_tag_27_keeps_its_lock_flag_at_byte_2() {
    let profile = edited("t-union", &[("01 3E 00 {zeros:61}", "27 3E 00 {ff:61}")]);
    let card = &mut make(&profile, &holder(17));
    call(card, SELECT_T_UNION);
    call(card, INITIALIZE);
    call(card, "80DC27D0 03 273E00");
}

#[test]
fn a_city_union_gate_checks_the_security_code_and_writes_file_17() {
    let (card, psam) = (&mut card("city-union"), &mut psam("city-union-psam"));
    call(psam, "00A40400 06 BDA8C9E8B2BF");
    call(card, "00A40000 02 3F01");
    assert_eq!(call(card, "00B09502 02"), "9999");
    assert_eq!(call(card, "00B0950C 08"), "0000000000000017");
    assert_eq!(call(card, "80CA0000 09"), "0001020304515AD3CC");
    assert_eq!(send(psam, "80CA0000 09 0001020305515AD3CC"), "6300");
    call(psam, "80CA0000 09 0001020304515AD3CC");

    let (state, trip) = (call(card, INITIALIZE), record("092E00", 48));
    call(card, &format!("80DC09B8 30 {trip}"));
    assert_eq!(finish(card, psam, &state, "9999FF0000000000"), "4E449FC1 D891D791 680C1C67");
    assert_eq!(call(card, "00B201BC00"), trip);
}

#[test]
fn a_city_union_card_logs_loads_in_1a_where_no_gate_can_write() {
    let card = &mut card("city-union");
    call(card, "00A40000 02 3F01");
    assert!(call(card, "80500002 0B 01 00000064 000000000123 10").ends_with("C5D7F8D6"));
    assert_eq!(call(card, &format!("80520000 0B {TIME} 5177DA32 04")), "160A758D");
    assert_eq!(call(card, "00B201D400"), format!("00010000000000006402000000000123{TIME}"));
    assert_eq!(send(card, "00B201C400"), "6A83");
    call(card, INITIALIZE);
    assert_eq!(send(card, &format!("80DC00D0 17 {}", record("", 23))), "6982");
}

#[test]
fn a_toll_lane_chooses_the_cipher_by_the_key_index() {
    let cases = [("01", "0BCF39FF 9E93516C C0B14C7B"), ("41", "48B21165 CDF2750E 57B20C19")];
    for (index, cryptograms) in cases {
        let (card, psam) = (&mut card("etc"), &mut psam("etc-psam"));
        call(psam, "00A40000 02 DF01");
        assert!(call(psam, "00B09700 1B").ends_with("4140"));
        call(card, "00B09600 37");
        call(card, "00A40000 02 1001");
        assert!(call(card, "00B09500 2B").starts_with("B2E2CAD4000100011650"));
        assert_eq!(call(card, "00B201CC 2B"), format!("AA2900{}", "FF".repeat(40)));

        let state = call(card, &format!("80500302 0B {index} 00000000 000000000123 0F"));
        let entry = record("AA2900", 43);
        call(card, &format!("80DCAAC8 2B {entry}"));
        assert_eq!(finish(card, psam, &state, "B2E2CAD4B2E2CAD4"), cryptograms);
        assert_eq!(call(card, "00B201CC 2B"), entry);
    }
}

#[test]
fn sm4_external_authentication_takes_a_block_or_its_folded_half() {
    let cases = [
        ("08 F4A2268917BEC5B7", "9000", "9000"),
        ("10 233A6D0A68ED7858D7984B837F53BDEF", "9000", "9000"),
        ("08 233A6D0A68ED7858", "6300", "6982"),
    ];
    let card = &mut card("etc");
    for (cryptogram, verdict, write) in cases {
        call(card, "00A40000 02 1001");
        call(card, "00840000 04");
        assert_eq!(send(card, &format!("00820041 {cryptogram}")), verdict);
        assert_eq!(send(card, "00D69200 01 AA"), write);
    }
    let psam = &mut psam("etc-psam");
    call(psam, "00840000 04");
    call(psam, "00820041 08 0D80C3A3AB317B35");
}

#[test]
fn a_psam_is_found_by_df01_or_by_its_scheme_s_name() {
    for profile in ["t-union-psam", "city-union-psam", "etc-psam"] {
        let mut opened = Psam::open(psam(profile)).unwrap();
        assert_eq!(opened.terminal(), terminal_id(123));
        opened.channel().read_binary(pboc_proto::psam::APPLICATION_FILE).unwrap();
    }
    assert!(Psam::open_application(psam("t-union-psam"), "DF02".parse().unwrap()).is_err());
    let stranger = edited("psam", &[("DF01", "DF02")]);
    assert!(Psam::open(make(&stranger, &psam_holder(123))).is_err());
}

#[test]
fn a_psam_s_fci_has_what_table_37_demands() {
    let fci = call(&mut psam("psam"), "00A40000 02 DF01");
    assert_eq!(fci, "6F118409A00000000386980702A5049F080102");
}

#[test]
fn a_wrong_factor_cipher_or_uid_is_refused() {
    let factor = "{issuer:0:4}{issuer:0:4}";
    let cases = [
        (factor, "{serial:8}", "and not {serial:8}"),
        (factor, "{issuer:5:4}00000000", "within the issuer's 8 bytes"),
        (factor, "{issuer}00", "8 bytes, not 9"),
        ("\"external\", index = \"41\"", "\"external\", index = \"02\"", "from 40 to 7F"),
        ("\"sm4\", master = \"purse.tac\"", "\"sm4\", value = \"1122334455667788\"", "16 bytes"),
        ("contactless = \"A\"", "uid = \"0102030405\"", "4, 7 or 10 bytes"),
    ];
    for (old, new, cause) in cases {
        let text = Profile::built_in_text("etc").unwrap().replace(old, new);
        let Err(ProfileError::Syntax { message, .. }) = Profile::parse(&text) else {
            panic!("{new}")
        };
        assert!(message.contains(cause), "{message}");
    }
}
