use super::*;

#[test]
fn a_flood_of_faults_is_summed_up_in_the_log_and_counted_in_full() {
    let managed = Managed::start("");
    (0..400).for_each(|_| speak_the_wrong_protocol(&managed.listener));
    let summary = managed.gateway.logged("repeated log lines were left out");
    assert_eq!(summary["like"], "refused a connection");
    let counted = "onramp_connections_refused_total{listener=\"amqp://127.0.0.1:0\"} 400\n";
    assert!(managed.ask("GET /metrics").body.contains(counted));
}

#[test]
fn a_reload_changes_the_level() {
    let managed = Managed::start("");
    managed.configure("[log]\nlevel = 'error'\n");
    managed.json("POST /api/v1/reload");
    speak_the_wrong_protocol(&managed.listener);
    managed.configure("nonsense");
    assert_eq!(managed.ask("POST /api/v1/reload").status, 422);
    let next = managed.gateway.process.stderr.wait_for("");
    assert!(next.contains("the reload failed"), "{next}");
}
