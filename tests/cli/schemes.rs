//! The deployed schemes' cards and PSAMs.

use crate::home::Home;

#[test]
fn a_t_union_psam_takes_fares_before_and_after_it_is_renewed() {
    let home = Home::empty();
    home.ok("init");
    home.ok("card issue t-union-full --number 18 --out a.card");
    home.ok("card issue t-union-psam --number 123 --out gate.psam");
    home.ok("load 20 --card a.card");
    let pay = "pay 2 --card a.card --sam gate.psam --sam-level issuer --record 1A/02=27027D010100";

    assert_eq!(home.json(pay)["terminal_counter"], 0);
    home.ok("terminal renew gate.psam");
    assert_eq!(home.json(pay)["terminal_counter"], 1);
    assert_eq!(home.books(), [2000, 400, 0]);
}

#[test]
fn every_psam_and_scheme_card_passes_the_card_test() {
    let home = Home::empty();
    home.ok("init");
    home.ok("card test --card pboc-home/terminal.psam");
    let profiles = "t-union-full t-union-psam city-union city-union-psam etc etc-psam";
    for (number, profile) in (1..).zip(profiles.split(' ')) {
        home.ok(&format!("card issue {profile} --number {number} --out {profile}.card"));
        home.ok(&format!("card test --card {profile}.card"));
    }
}
