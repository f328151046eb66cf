//! APDUs as a capture file that Wireshark opens with no settings.

use std::io::{self, Write};

use pboc_core::{hex, join};

use crate::Exchange;

/// LINKTYPE_WIRESHARK_UPPER_PDU: each packet names its own dissector.
const LINK_TYPE: u32 = 252;
const DISSECTOR_NAME: [u8; 12] = *b"\x00\x0C\x00\x08iso7816\0";
const DIRECTION: [u8; 4] = [0x00, 0x23, 0x00, 0x04];
const END_OF_TAGS: [u8; 4] = [0; 4];

/// Writes a pcap file. Packets are a millisecond apart, and a masked byte is written as FF.
pub struct Pcap<W> {
    out: W,
    packets: u32,
}

impl<W: Write> Pcap<W> {
    pub fn new(mut out: W) -> io::Result<Self> {
        let (magic, version, longest) = (0xA1B2_C3D4u32, [0, 2, 0, 4], 0xFFFFu32);
        out.write_all(&join!(magic, version, [0; 8], longest, LINK_TYPE))?;
        Ok(Self { out, packets: 0 })
    }

    /// Adds a command and its response. What is not an APDU is left out.
    pub fn write(&mut self, exchange: &Exchange) -> io::Result<()> {
        for (direction, apdu) in (0u32..).zip([&exchange.command, &exchange.response]) {
            if !exchange.is_apdu || apdu.is_empty() {
                continue;
            }
            let mut packet = join!(DISSECTOR_NAME, DIRECTION, direction, END_OF_TAGS);
            packet.extend(hex::decode(&apdu.replace('*', "F")).map_err(io::Error::other)?);
            let (time, length) = (self.packets, packet.len() as u32);
            self.out.write_all(&join!(time / 1000, time % 1000 * 1000, length, length))?;
            self.out.write_all(&packet)?;
            self.packets = time.wrapping_add(1);
        }
        Ok(())
    }

    /// Writes out what is buffered.
    pub fn finish(mut self) -> io::Result<()> {
        self.out.flush()
    }
}
