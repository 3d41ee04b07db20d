//! TLS, with certificates that can be renewed while the process runs.

use std::{path::PathBuf, sync::Arc};

use anyhow::Context;
use arc_swap::ArcSwap;
use rustls::{
    RootCertStore, ServerConfig,
    crypto::CryptoProvider,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
    server::WebPkiClientVerifier,
};
use tokio_rustls::TlsAcceptor;
use tonic::transport::{Certificate, ClientTlsConfig, Identity};

use crate::files::watch::{self, Contents};

#[expect(deprecated, reason = "it lacks post-quantum key exchange, but builds with only `cc`")]
pub fn ring() -> CryptoProvider {
    rustls::crypto::ring::default_provider()
}

/// Makes ring the default TLS provider, for the crates that make connections of their own. Does
/// nothing after the first time.
pub fn use_ring() {
    let _ = ring().install_default();
}

#[derive(Clone)]
pub struct ServerTls {
    /// The certificate, its key, and perhaps the authority that clients must come from.
    files: Vec<PathBuf>,
    config: Arc<ArcSwap<ServerConfig>>,
}

impl ServerTls {
    pub fn load(
        certificate: PathBuf,
        key: PathBuf,
        client_ca: Option<PathBuf>,
    ) -> anyhow::Result<Self> {
        let files: Vec<PathBuf> = [certificate, key].into_iter().chain(client_ca).collect();
        let config = server_config(&watch::read_all(&files))?;
        Ok(Self { files, config: Arc::new(ArcSwap::from_pointee(config)) })
    }

    pub fn acceptor(&self) -> TlsAcceptor {
        self.config.load_full().into()
    }

    pub async fn follow(self) {
        let reload = |contents: &Contents| match server_config(contents) {
            Ok(config) => self.config.store(Arc::new(config)),
            Err(error) => {
                tracing::error!(error = format!("{error:#}"), "keeping the last good certificate")
            }
        };
        watch::follow(self.files.clone(), reload).await;
    }
}

fn server_config(contents: &Contents) -> anyhow::Result<ServerConfig> {
    let mut files = contents.as_ref().map_err(|why| anyhow::anyhow!("{why}"))?.iter();
    let chain = files
        .next()
        .and_then(|pem| certificates(pem))
        .context("--tls-cert holds no PEM certificate")?;
    let key = files.next().and_then(|pem| PrivateKeyDer::from_pem_slice(pem).ok());
    let key = key.context("--tls-key holds no unencrypted PEM key")?;
    let builder =
        ServerConfig::builder_with_provider(ring().into()).with_safe_default_protocol_versions()?;
    let builder = match files.next() {
        None => builder.with_no_client_auth(),
        Some(authority) => {
            let mut roots = RootCertStore::empty();
            roots.add_parsable_certificates(certificates(authority).unwrap_or_default());
            let verifier = WebPkiClientVerifier::builder_with_provider(roots.into(), ring().into())
                .build()
                .ok();
            let verifier = verifier.context("--tls-client-ca holds no PEM certificate")?;
            builder.with_client_cert_verifier(verifier)
        }
    };
    let mut config =
        builder.with_single_cert(chain, key).context("--tls-key does not fit --tls-cert")?;
    config.alpn_protocols = vec![b"h2".into(), b"http/1.1".into()];
    Ok(config)
}

pub fn certificates(pem: &[u8]) -> Option<Vec<CertificateDer<'static>>> {
    let all: Vec<_> = CertificateDer::pem_slice_iter(pem).collect::<Result<_, _>>().ok()?;
    Some(all).filter(|all| !all.is_empty())
}

/// Reads the files afresh on each call. Without an authority, the system's roots are trusted.
pub fn client_config(
    authority: Option<&PathBuf>,
    identity: Option<(&PathBuf, &PathBuf)>,
) -> anyhow::Result<ClientTlsConfig> {
    let read = |path: &PathBuf| {
        std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))
    };
    let config = match authority {
        Some(path) => ClientTlsConfig::new().ca_certificate(Certificate::from_pem(read(path)?)),
        None => ClientTlsConfig::new().with_native_roots(),
    };
    Ok(match identity {
        Some((certificate, key)) => {
            config.identity(Identity::from_pem(read(certificate)?, read(key)?))
        }
        None => config,
    })
}
