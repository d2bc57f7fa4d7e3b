//! Listeners, dialling, transports and the circuit driver.
