// Created on first use. Every name starts with mux_, and every label with Mux.
CREATE CONSTRAINT mux_network IF NOT EXISTS FOR (n:MuxNetwork) REQUIRE n.name IS UNIQUE;
CREATE CONSTRAINT mux_node IF NOT EXISTS FOR (n:MuxNode) REQUIRE (n.network, n.id) IS UNIQUE;
CREATE CONSTRAINT mux_layer IF NOT EXISTS FOR (n:MuxLayer) REQUIRE (n.network, n.name) IS UNIQUE;
CREATE CONSTRAINT mux_lock IF NOT EXISTS FOR (n:MuxLock) REQUIRE n.network IS UNIQUE;
CREATE INDEX mux_node_network IF NOT EXISTS FOR (n:MuxNode) ON (n.network);
CREATE INDEX mux_layer_network IF NOT EXISTS FOR (n:MuxLayer) ON (n.network);
CREATE INDEX mux_run_network IF NOT EXISTS FOR (n:MuxRun) ON (n.network);
CREATE INDEX mux_changes_network IF NOT EXISTS FOR (n:MuxChanges) ON (n.network);
CREATE INDEX mux_import_network IF NOT EXISTS FOR (n:MuxImport) ON (n.network);
CREATE INDEX mux_simulation_network IF NOT EXISTS FOR (n:MuxSimulation) ON (n.network);
CREATE CONSTRAINT mux_case IF NOT EXISTS FOR (n:MuxCase) REQUIRE (n.sweep, n.key) IS UNIQUE;
CREATE INDEX mux_case_sweep IF NOT EXISTS FOR (n:MuxCase) ON (n.sweep);
CREATE INDEX mux_analysis_network IF NOT EXISTS FOR (n:MuxAnalysis) ON (n.network);
CREATE INDEX mux_edit_network IF NOT EXISTS FOR (n:MuxEdit) ON (n.network);
