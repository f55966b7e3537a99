//! One process's use of a token: the library, the login, and starting over.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError, RwLock};
use std::time::{Duration, Instant};

use cryptoki::context::{CInitializeArgs, CInitializeFlags, Pkcs11};
use cryptoki::error::{Error, RvError};
use cryptoki::session::UserType;
use cryptoki::slot::Slot;
use cryptoki::types::AuthPin;
use wb_config::{ConfigError, Hsm, file};
use wb_protocol::random;

use crate::HsmError;
use crate::error::words;
use crate::login::{FIRST_PAUSE, Logins};

/// At finding the token, within half a second in all.
const ATTEMPTS: u32 = 8;

/// Held during a login, and for good once the program is about to end.
static LOGIN: Mutex<()> = Mutex::new(());

/// A token, found by its label. A process has one, because PKCS#11 initialises and logs in once for all threads.
pub struct Token {
    config: Hsm,
    pin: AuthPin,
    /// Held while logging in, so that of many threads only one tries the PIN, and while a session opens or closes.
    logins: Mutex<Logins>,
    /// Calls hold it for reading, and `C_Finalize`, which must run alone, for writing.
    library: RwLock<Library>,
}

#[derive(Default)]
struct Library {
    loaded: Option<Pkcs11>,
    /// Counts initialisations. A handle from an earlier one may name another session or key.
    generation: u64,
}

/// A session that is logged in.
pub(crate) struct Session {
    token: Arc<Token>,
    generation: u64,
    /// Taken when it is closed.
    handle: Option<cryptoki::session::Session>,
}

/// Whether a login is under way. If the program ends now, the HSM may still count it as failed.
pub fn is_logging_in() -> bool {
    LOGIN.try_lock().is_err()
}

/// Gives a login that is under way 3 s to end, and lets no other begin. A program calls it just before it exits.
///
/// A login writes to the token, and SoftHSM loses all its keys if the process ends halfway through that.
pub fn leave() {
    std::mem::forget(poll(Duration::from_secs(3), || LOGIN.try_lock().ok()));
}

impl Token {
    /// Reads the PIN. The HSM is not called yet.
    pub fn new(config: &Hsm) -> Result<Arc<Self>, ConfigError> {
        if config.module.is_absolute() && !config.module.exists() {
            return Err(ConfigError::new(
                "hsm.module",
                format!("there is no file {}", config.module.display()),
            ));
        }
        let pin = file::secret("hsm.pin_file", &config.pin_file)?.into();
        Ok(Arc::new(Self {
            config: config.clone(),
            pin,
            logins: Mutex::default(),
            library: RwLock::default(),
        }))
    }

    /// Opens a session. If that fails, it initialises the library anew, since some recover in no other way.
    pub(crate) fn open(self: &Arc<Self>, writable: bool) -> Result<Session, HsmError> {
        let failed_in = {
            let logins = self.logins();
            logins.allow(Instant::now()).map(|()| logins.failed_in)?
        };
        failed_in.map_or(Ok(()), |generation| self.initialize(generation))?;
        let pause =
            |least| std::thread::sleep(least + Duration::from_millis((random::bytes::<1>()[0] % 64).into()));
        let mut attempt = 0;
        loop {
            let generation = self.library.read().unwrap_or_else(PoisonError::into_inner).generation;
            match self.open_once(writable) {
                Err(HsmError::Failed(_) | HsmError::Token(..)) if attempt == 0 => {}
                // While another process logs in, SoftHSM rewrites the token's file, and for a moment it looks blank.
                Err(HsmError::Token(_, 0)) if attempt < ATTEMPTS => pause(Duration::ZERO),
                Err(HsmError::Login(_)) if self.logins().is_worth_a_second() => pause(FIRST_PAUSE),
                result => return result,
            }
            self.initialize(generation)?;
            attempt += 1;
        }
    }

    fn logins(&self) -> MutexGuard<'_, Logins> {
        self.logins.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Finalises and initialises the library, unless another thread has since `generation`.
    fn initialize(&self, generation: u64) -> Result<(), HsmError> {
        // Queueing for the lock behind one call that hangs would stall every other session.
        let mut library =
            poll(Duration::from_secs(1), || self.library.try_write().ok()).ok_or(HsmError::Timeout)?;
        if library.generation != generation && library.loaded.is_some() {
            return Ok(());
        }
        library.generation += 1;
        if let Some(old) = library.loaded.take() {
            // It stays loaded: few libraries survive being unloaded with their threads running.
            std::mem::forget(old.clone());
            let _ = old.finalize();
        }
        let new = Pkcs11::new(&self.config.module)
            .map_err(|error| HsmError::Library(wb_display::causes(&error)))?;
        let initialized = new.initialize(CInitializeArgs::new(CInitializeFlags::OS_LOCKING_OK));
        library.loaded = Some(new);
        match initialized {
            Err(Error::Pkcs11(RvError::CryptokiAlreadyInitialized, _)) => Ok(()),
            Err(error) => Err(HsmError::Failed(format!(
                "{}; check the module's configuration and its folders",
                words(&error)
            ))),
            Ok(()) => Ok(()),
        }
    }

    fn open_once(self: &Arc<Self>, writable: bool) -> Result<Session, HsmError> {
        let (session, loaded, slot) = {
            let library = self.library.read().unwrap_or_else(PoisonError::into_inner);
            let loaded = library.loaded.as_ref().ok_or_else(|| HsmError::Failed("not initialised".into()))?;
            let slot = self.slot(loaded)?;
            // tpm2-pkcs11 can lose a session that is opened while another thread opens or closes one.
            let logins = self.logins();
            let handle = match (!writable).then(|| loaded.open_ro_session_no_drop(slot)) {
                // CloudHSM's answer to a read-only session.
                None | Some(Err(Error::Pkcs11(RvError::FunctionFailed, _))) => {
                    loaded.open_rw_session_no_drop(slot)
                }
                Some(opened) => opened,
            };
            drop(logins);
            (
                Session { token: self.clone(), generation: library.generation, handle: Some(handle?) },
                loaded.clone(),
                slot,
            )
        };
        session.call(|handle| self.log_in(handle, session.generation, || lockout_warnings(&loaded, slot)))?;
        Ok(session)
    }

    /// Slot numbers change from one start to the next.
    fn slot(&self, library: &Pkcs11) -> Result<Slot, HsmError> {
        let label = &self.config.token_label;
        let mut slots = library.get_slots_with_token()?;
        slots.retain(|&slot| library.get_token_info(slot).is_ok_and(|token| token.label() == label));
        match slots[..] {
            [slot] => Ok(slot),
            _ => Err(HsmError::Token(label.clone(), slots.len())),
        }
    }

    fn log_in(
        &self,
        session: &cryptoki::session::Session,
        generation: u64,
        warnings: impl Fn() -> Option<[bool; 3]>,
    ) -> Result<(), HsmError> {
        let mut logins = self.logins();
        logins.allow(Instant::now())?;
        let before = warnings();
        let _under_way = LOGIN.lock();
        let outcome = session.login(UserType::User, Some(&self.pin));
        // A success forgets it.
        logins.failed_in = Some(generation);
        logins.record(outcome, || before.is_some() && warnings() > before, Instant::now())
    }
}

impl Session {
    /// Makes PKCS#11 calls, unless the library has started over since the session opened.
    pub(crate) fn call<T>(
        &self,
        calls: impl FnOnce(&cryptoki::session::Session) -> Result<T, HsmError>,
    ) -> Result<T, HsmError> {
        let library = self.token.library.read().unwrap_or_else(PoisonError::into_inner);
        match &self.handle {
            Some(handle) if library.generation == self.generation => calls(handle),
            _ => Err(HsmError::Failed("the session has ended".into())),
        }
    }

    /// For when even a new session cannot sign: ends every session and the login.
    pub(crate) fn start_over(self) -> Result<(), HsmError> {
        self.token.initialize(self.generation)
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        let library = self.token.library.read().unwrap_or_else(PoisonError::into_inner);
        if let Some(handle) = self.handle.take().filter(|_| library.generation == self.generation) {
            // Closing the last one logs out, and in tpm2-pkcs11 that spoils a login that is under way.
            let _no_login = self.token.logins();
            // A session that cannot be closed is gone already.
            let _ = handle.close();
        }
    }
}

/// Tries for a lock whose holder may hang, until the pauses add up to `max_wait`.
fn poll<T>(max_wait: Duration, attempt: impl Fn() -> Option<T>) -> Option<T> {
    const PAUSE: Duration = Duration::from_millis(5);
    for _ in 0..max_wait.as_millis() / PAUSE.as_millis() {
        if let Some(guard) = attempt() {
            return Some(guard);
        }
        std::thread::sleep(PAUSE);
    }
    None
}

/// How near the token is to locking the PIN, gravest first.
fn lockout_warnings(library: &Pkcs11, slot: Slot) -> Option<[bool; 3]> {
    let token = library.get_token_info(slot).ok()?;
    Some([token.user_pin_locked(), token.user_pin_final_try(), token.user_pin_count_low()])
}
