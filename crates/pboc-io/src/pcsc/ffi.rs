//! The system's PC/SC library, loaded at run time so that building needs none.

#![allow(unsafe_code)]

use std::{
    ffi::{CStr, CString, c_char, c_void},
    ptr,
    sync::Arc,
};

use libloading::Library;

use self::abi::{Dword, Handle, Long};
use super::{PcscError, apdu};

#[cfg(windows)]
mod abi {
    pub(super) type Dword = u32;
    pub(super) type Long = i32;
    pub(super) type Handle = usize;
    pub(crate) const LIBRARY: &str = "winscard.dll";
    /// Functions that take text come in two forms, and this one takes bytes.
    pub(super) const TEXT_SUFFIX: &str = "A";
    pub(super) const MAX_ATR: usize = 36;
}

#[cfg(target_os = "macos")]
mod abi {
    pub(super) type Dword = u32;
    pub(super) type Long = i32;
    pub(super) type Handle = i32;
    pub(crate) const LIBRARY: &str = "/System/Library/Frameworks/PCSC.framework/PCSC";
    pub(super) const TEXT_SUFFIX: &str = "";
    pub(super) const MAX_ATR: usize = 33;
}

#[cfg(not(any(windows, target_os = "macos")))]
mod abi {
    pub(super) type Dword = std::ffi::c_ulong;
    pub(super) type Long = std::ffi::c_long;
    pub(super) type Handle = std::ffi::c_long;
    pub(crate) const LIBRARY: &str = "libpcsclite.so.1";
    pub(super) const TEXT_SUFFIX: &str = "";
    pub(super) const MAX_ATR: usize = 33;
}

pub(super) use abi::LIBRARY;

const SCOPE_SYSTEM: Dword = 2;
const SHARE_EXCLUSIVE: Dword = 1;
const SHARE_SHARED: Dword = 2;
const T0: Dword = 1;
const T0_OR_T1: Dword = 3;
const LEAVE_CARD: Dword = 0;
const RESET_CARD: Dword = 1;
const STATE_PRESENT: Dword = 0x20;
const STATE_MUTE: Dword = 0x200;
/// SCARD_W_RESET_CARD: another program has reset the card since this handle last used it.
const WAS_RESET: u32 = 0x8010_0068;
/// Room for the names of far more readers than a system allows.
const MAX_NAMES: usize = 32 * 1024;
/// The longest response to an extended APDU.
const MAX_RESPONSE: usize = 65_538;

/// SCARD_IO_REQUEST.
#[repr(C)]
struct IoRequest {
    protocol: Dword,
    length: Dword,
}

/// SCARD_READERSTATE.
#[cfg_attr(target_os = "macos", repr(C, packed))]
#[cfg_attr(not(target_os = "macos"), repr(C))]
struct ReaderState {
    reader: *const c_char,
    user_data: *mut c_void,
    current_state: Dword,
    event_state: Dword,
    atr_length: Dword,
    atr: [u8; abi::MAX_ATR],
}

macro_rules! functions {
    ($($field:ident = $symbol:literal $(+ $suffix:path)?, ($($parameter:ty),*);)+) => {
        struct Api {
            $($field: unsafe extern "system" fn($($parameter),*) -> Long,)+
            _library: Library,
        }

        impl Api {
            fn load(name: &str) -> Result<Self, libloading::Error> {
                // SAFETY: this is the system's PC/SC library, whose functions have these types.
                // The pointers live no longer than the library, which is kept beside them.
                unsafe {
                    let library = Library::new(name)?;
                    Ok(Self {
                        $($field: *library.get([$symbol $(, $suffix)?].concat().as_bytes())?,)+
                        _library: library,
                    })
                }
            }
        }
    };
}

functions! {
    establish = "SCardEstablishContext", (Dword, *const c_void, *const c_void, *mut Handle);
    release = "SCardReleaseContext", (Handle);
    list = "SCardListReaders" + abi::TEXT_SUFFIX, (Handle, *const c_char, *mut u8, *mut Dword);
    status = "SCardGetStatusChange" + abi::TEXT_SUFFIX, (Handle, Dword, *mut ReaderState, Dword);
    connect = "SCardConnect" + abi::TEXT_SUFFIX,
        (Handle, *const c_char, Dword, Dword, *mut Handle, *mut Dword);
    reconnect = "SCardReconnect", (Handle, Dword, Dword, Dword, *mut Dword);
    disconnect = "SCardDisconnect", (Handle, Dword);
    begin = "SCardBeginTransaction", (Handle);
    end = "SCardEndTransaction", (Handle, Dword);
    transmit = "SCardTransmit",
        (Handle, *const IoRequest, *const u8, Dword, *mut IoRequest, *mut u8, *mut Dword);
}

fn check(code: Long) -> Result<(), PcscError> {
    if code == 0 { Ok(()) } else { Err(PcscError::from_code(code as u32)) }
}

pub(super) struct Context {
    api: Api,
    handle: Handle,
}

impl Context {
    pub(super) fn establish(library: &str) -> Result<Self, PcscError> {
        let api = Api::load(library).map_err(|_| PcscError::NoLibrary)?;
        let mut handle = 0;
        // SAFETY: the reserved pointers are null, and the last points to a live handle.
        check(unsafe { (api.establish)(SCOPE_SYSTEM, ptr::null(), ptr::null(), &mut handle) })?;
        Ok(Self { api, handle })
    }

    pub(super) fn readers(&self) -> Result<Vec<CString>, PcscError> {
        let (mut names, mut length) = (vec![0; MAX_NAMES], MAX_NAMES as Dword);
        // SAFETY: `names` has room for `length` bytes.
        check(unsafe {
            (self.api.list)(self.handle, ptr::null(), names.as_mut_ptr(), &mut length)
        })?;
        let names = names.split(|&byte| byte == 0).take_while(|name| !name.is_empty());
        Ok(names.filter_map(|name| CString::new(name).ok()).collect())
    }

    /// The ATR of the card in a reader, found without disturbing the card. A mute card's is empty.
    pub(super) fn atr(&self, reader: &CStr) -> Result<Option<Vec<u8>>, PcscError> {
        let mut state = ReaderState {
            reader: reader.as_ptr(),
            user_data: ptr::null_mut(),
            current_state: 0,
            event_state: 0,
            atr_length: 0,
            atr: [0; abi::MAX_ATR],
        };
        // SAFETY: one state is passed, and the name in it outlives the call.
        check(unsafe { (self.api.status)(self.handle, 0, &mut state, 1) })?;
        let is_mute = state.event_state & STATE_MUTE != 0;
        let length = if is_mute { 0 } else { state.atr_length as usize };
        let atr = state.atr.into_iter().take(length).collect();
        Ok((state.event_state & STATE_PRESENT != 0).then_some(atr))
    }
}

impl Drop for Context {
    fn drop(&mut self) {
        // SAFETY: the handle is ours, and every connection, which holds the context, is gone.
        unsafe { (self.api.release)(self.handle) };
    }
}

pub(super) struct Connection {
    context: Arc<Context>,
    handle: Handle,
    sharing: Dword,
    protocol: Dword,
    response: Vec<u8>,
    /// Whether the card failed to answer. It is then left alone: when a reset fails, pcscd marks
    /// the reader empty, and overlooks a card that comes back before its next poll.
    lost: bool,
    /// Whether a command since the last reset may have won a right that the next program must not
    /// inherit, such as a verified PIN.
    may_hold_rights: bool,
    /// Whether other programs are kept out by a transaction.
    in_transaction: bool,
}

impl Connection {
    /// Takes the card for itself if it can, so that no other program's command lands between two
    /// of a transaction. Desktop services often keep a shared connection. Then it shares, and
    /// keeps their commands out with a PC/SC transaction that lasts as long as the connection.
    pub(super) fn open(context: &Arc<Context>, reader: &CStr) -> Result<Self, PcscError> {
        let connect = |sharing| {
            let (mut handle, mut protocol) = (0, 0);
            let (call, name) = (context.api.connect, reader.as_ptr());
            // SAFETY: the name ends with a zero, and both results point to live values.
            check(unsafe {
                call(context.handle, name, sharing, T0_OR_T1, &mut handle, &mut protocol)
            })?;
            let response = vec![0; MAX_RESPONSE];
            Ok(Self {
                context: Arc::clone(context),
                handle,
                sharing,
                protocol,
                response,
                lost: false,
                may_hold_rights: false,
                in_transaction: false,
            })
        };
        match connect(SHARE_EXCLUSIVE) {
            Err(PcscError::InUse) => {}
            outcome => return outcome,
        }
        let mut shared = connect(SHARE_SHARED)?;
        shared.begin_transaction()?;
        Ok(shared)
    }

    /// Waits until no other program has a transaction.
    fn begin_transaction(&mut self) -> Result<(), PcscError> {
        let begin = self.context.api.begin;
        // SAFETY: the handle is open.
        let mut code = unsafe { begin(self.handle) };
        // The program that was waited for may have reset the card as it left.
        if code as u32 == WAS_RESET {
            self.reconnect(LEAVE_CARD)?;
            // SAFETY: the handle is open.
            code = unsafe { begin(self.handle) };
        }
        check(code)?;
        self.in_transaction = true;
        Ok(())
    }

    fn reconnect(&mut self, disposition: Dword) -> Result<(), PcscError> {
        let call = self.context.api.reconnect;
        // SAFETY: the handle is open, and the result points to a live value.
        check(unsafe { call(self.handle, self.sharing, T0_OR_T1, disposition, &mut self.protocol) })
    }

    pub(super) fn reset(&mut self) -> Result<(), PcscError> {
        if self.lost {
            return Err(PcscError::NoAnswer);
        }
        self.reconnect(RESET_CARD)?;
        self.may_hold_rights = false;
        Ok(())
    }

    pub(super) fn transmit(&mut self, command: &[u8]) -> Result<&[u8], PcscError> {
        let command = if self.protocol == T0 { apdu::for_t0(command) } else { command };
        self.may_hold_rights |= apdu::may_win_rights(command);
        let request =
            IoRequest { protocol: self.protocol, length: size_of::<IoRequest>() as Dword };
        let mut length = self.response.len() as Dword;
        self.lost = true;
        // SAFETY: each buffer is at least as long as the length that goes with it.
        check(unsafe {
            (self.context.api.transmit)(
                self.handle,
                &request,
                command.as_ptr(),
                command.len() as Dword,
                ptr::null_mut(),
                self.response.as_mut_ptr(),
                &mut length,
            )
        })?;
        // Some drivers report a card that left in mid-command as an empty success.
        let response = self.response.get(..length as usize).filter(|it| it.len() >= 2);
        self.lost = response.is_none();
        response.ok_or(PcscError::NoAnswer)
    }
}

impl Drop for Connection {
    /// Resets the card if the next program could otherwise inherit a verified PIN.
    fn drop(&mut self) {
        let mut disposition =
            if self.may_hold_rights && !self.lost { RESET_CARD } else { LEAVE_CARD };
        // The reset comes with the transaction's end, so that no waiting program gets in before it.
        // SAFETY: the handle is open.
        if self.in_transaction && unsafe { (self.context.api.end)(self.handle, disposition) } == 0 {
            disposition = LEAVE_CARD;
        }
        // SAFETY: the handle is open, and is not used again.
        unsafe { (self.context.api.disconnect)(self.handle, disposition) };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_missing_library_is_an_error_of_its_own() {
        assert_eq!(Context::establish("no-such-pcsc-library").err(), Some(PcscError::NoLibrary));
    }
}
