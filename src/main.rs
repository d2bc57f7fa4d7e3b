fn main() -> std::process::ExitCode {
    amqp_onramp::cli::main()
}
