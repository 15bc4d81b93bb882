//! Managing tokens from the server's own machine, whether or not the server is running.

use std::path::Path;

use nestling_api::access::{Role, Token};
use nestling_api::resolve::check_name;
use tokio::runtime::{Builder, Runtime};

use crate::error::Result;
use crate::store::{FILE_NAME, Store, tokens};

/// 256 random bits, which is why a plain hash is enough to store them.
pub fn new_secret() -> String {
    format!("nst_{}", hex::encode(rand::random::<[u8; 32]>()))
}

/// The tokens of one data directory. A running server sees each change at once.
pub struct Tokens {
    store: Store,
    runtime: Runtime,
}

impl Tokens {
    /// Whether a server or an earlier token has made `data` a data directory.
    pub fn exist_in(data: &Path) -> bool {
        data.join(FILE_NAME).exists()
    }

    pub fn open(data: &Path) -> Result<Self> {
        std::fs::create_dir_all(data)?;
        let runtime = Builder::new_current_thread().enable_all().build()?;
        Ok(Self { store: runtime.block_on(Store::open(data))?, runtime })
    }

    /// Returns the new token's secret, which cannot be had again.
    pub fn create(&self, name: &str, roles: &[Role]) -> Result<String> {
        check_name("name", name)?;
        let roles: Vec<Role> =
            Role::ALL.iter().copied().filter(|role| roles.contains(role)).collect();
        self.runtime.block_on(async {
            let (mut db, secret) = (self.store.write().await?, new_secret());
            tokens::insert(&mut db, name, &roles, &secret).await?;
            db.commit().await?;
            Ok(secret)
        })
    }

    pub fn find(&self, secret: &str) -> Result<Option<Token>> {
        self.runtime.block_on(async { tokens::find(&mut *self.store.read().await?, secret).await })
    }

    pub fn list(&self) -> Result<Vec<Token>> {
        self.runtime.block_on(async { tokens::list(&mut *self.store.read().await?).await })
    }

    pub fn revoke(&self, name: &str) -> Result<()> {
        self.runtime.block_on(async {
            let mut db = self.store.write().await?;
            tokens::delete(&mut db, name).await?;
            Ok(db.commit().await?)
        })
    }
}

impl Drop for Tokens {
    fn drop(&mut self) {
        self.runtime.block_on(self.store.close());
    }
}
