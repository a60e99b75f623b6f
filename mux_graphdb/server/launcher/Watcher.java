import java.util.Arrays;
import java.util.Collections;
import java.util.HashMap;
import java.util.HashSet;
import java.util.Map;
import java.util.Objects;
import java.util.Set;
import org.neo4j.dbms.api.DatabaseManagementService;
import org.neo4j.graphdb.GraphDatabaseService;
import org.neo4j.graphdb.Label;
import org.neo4j.graphdb.Node;
import org.neo4j.graphdb.Relationship;
import org.neo4j.graphdb.Transaction;
import org.neo4j.graphdb.event.LabelEntry;
import org.neo4j.graphdb.event.PropertyEntry;
import org.neo4j.graphdb.event.TransactionData;
import org.neo4j.graphdb.event.TransactionEventListenerAdapter;
import org.neo4j.kernel.api.procedure.GlobalProcedures;
import org.neo4j.kernel.extension.ExtensionFactory;
import org.neo4j.kernel.extension.context.ExtensionContext;
import org.neo4j.kernel.lifecycle.Lifecycle;
import org.neo4j.kernel.lifecycle.LifecycleAdapter;
import org.neo4j.procedure.UserFunction;

/**
 * Marks a network stale in the very transaction in which another client edits it.
 *
 * <p>mux-graphdb names the labels, types and properties that count in system properties (server/config.py). After a
 * change, compile this with scripts/compile_launcher.py.
 */
public final class Watcher extends ExtensionFactory<Watcher.Needs> {
    private static final Set<String> LABELS = listed("mux.labels");
    private static final Set<String> TYPES = listed("mux.types");
    private static final Set<String> PROPERTIES = listed("mux.properties");
    private static final Label NETWORK = Label.label("MuxNetwork");

    public interface Needs {
        DatabaseManagementService databases();

        GlobalProcedures procedures();
    }

    public static final class Functions {
        /** Names the span of time in which no edit can have gone unseen. */
        @UserFunction("mux.watch")
        public String watch() {
            return System.getProperty("mux.watch");
        }
    }

    public Watcher() {
        super("mux-watcher");
    }

    @Override
    public Lifecycle newInstance(ExtensionContext context, Needs needs) {
        return new LifecycleAdapter() {
            @Override
            public void init() throws Exception {
                needs.databases().registerTransactionEventListener("neo4j", new Listener());
                needs.procedures().registerFunction(Functions.class);
            }
        };
    }

    private static Set<String> listed(String property) {
        return new HashSet<>(Arrays.asList(System.getProperty(property, "").split(",")));
    }

    private static final class Listener extends TransactionEventListenerAdapter<Object> {
        @Override
        public Object beforeCommit(TransactionData data, Transaction transaction, GraphDatabaseService database) {
            if (!data.metaData().containsKey("mux_own")) {
                new Edits(data, transaction).mark();
            }
            return null;
        }
    }

    /** What one transaction has done to the networks. */
    private static final class Edits {
        private final TransactionData data;
        private final Transaction transaction;
        private final Set<Node> edited = new HashSet<>();
        private final Map<String, Node> networks = new HashMap<>();

        Edits(TransactionData data, Transaction transaction) {
            this.data = data;
            this.transaction = transaction;
        }

        void mark() {
            readNodes();
            readRelationships();
            edited.remove(null);
            // A network that is made here, as a copy is, has not been watched so far.
            for (LabelEntry entry : data.assignedLabels()) {
                if (entry.label().name().equals(NETWORK.name())) {
                    edited.remove(entry.node());
                    entry.node().removeProperty("watch");
                }
            }
            for (Node network : edited) {
                // The releases before this one do not say which transactions are their own.
                if (!(network.getProperty("schema_version", null) instanceof Long version) || version < 4) {
                    continue;
                }
                // This node needs no lock, so the client never waits for a command that is writing the network.
                transaction.createNode(Label.label("MuxEdit")).setProperty("network", network.getProperty("name"));
                if (isCurrent(network)) {
                    transaction.acquireWriteLock(network);
                }
                // A command may have begun to write while the lock was awaited.
                if (isCurrent(network) && network.getProperty("revision", null) instanceof Long revision) {
                    network.setProperty("status", "stale");
                    network.setProperty("revision", revision + 1);
                }
            }
        }

        private boolean isCurrent(Node network) {
            return "current".equals(network.getProperty("status", null));
        }

        private void readNodes() {
            Set<Node> joinedOrLeft = new HashSet<>();
            for (Iterable<LabelEntry> entries : Arrays.asList(data.assignedLabels(), data.removedLabels())) {
                for (LabelEntry entry : entries) {
                    if (LABELS.contains(entry.label().name())) {
                        joinedOrLeft.add(entry.node());
                        edited.add(named(property(entry.node(), "network")));
                    }
                }
            }
            for (PropertyEntry<Node> entry : data.assignedNodeProperties()) {
                if (!Objects.deepEquals(entry.value(), entry.previouslyCommittedValue())) {
                    readProperty(entry, joinedOrLeft);
                }
            }
            for (PropertyEntry<Node> entry : data.removedNodeProperties()) {
                readProperty(entry, joinedOrLeft);
            }
        }

        private void readProperty(PropertyEntry<Node> entry, Set<Node> joinedOrLeft) {
            Node node = entry.entity();
            // A node that was deleted, or moved to another network, is known only by its former value.
            if (entry.key().equals("network") && (joinedOrLeft.contains(node) || isOurs(node))) {
                edited.add(named(entry.previouslyCommittedValue()));
            }
            Node network = !data.isDeleted(node) && node.hasLabel(NETWORK) ? node : networkOf(node);
            if (counts(entry.key(), network, "attributes") && network.hasProperty("name")) {
                edited.add(network);
            }
        }

        private void readRelationships() {
            for (var some : Arrays.asList(data.createdRelationships(), data.deletedRelationships())) {
                for (Relationship relationship : some) {
                    edited.add(networkOf(relationship));
                }
            }
            for (PropertyEntry<Relationship> entry : data.assignedRelationshipProperties()) {
                if (!Objects.deepEquals(entry.value(), entry.previouslyCommittedValue())) {
                    readProperty(entry);
                }
            }
            for (PropertyEntry<Relationship> entry : data.removedRelationshipProperties()) {
                readProperty(entry);
            }
        }

        private void readProperty(PropertyEntry<Relationship> entry) {
            Node network = networkOf(entry.entity());
            if (counts(entry.key(), network, "edge_attributes")) {
                edited.add(network);
            }
        }

        /** A property counts if it is one of ours, or among the network's imported attributes. */
        private boolean counts(String key, Node network, String attributes) {
            return network != null && (PROPERTIES.contains(key) || lists(network, attributes, key));
        }

        private boolean lists(Node network, String property, String name) {
            return network.getProperty(property, null) instanceof String[] names && Arrays.asList(names).contains(name);
        }

        /** Null unless it has one of the network's types, and both of its ends are that network's. */
        private Node networkOf(Relationship relationship) {
            String type = relationship.getType().name();
            if (!TYPES.contains(type) && !type.startsWith("LAYER_")) {
                return null;
            }
            Node network = networkOf(relationship.getStartNode());
            boolean within = network != null && network.equals(networkOf(relationship.getEndNode()));
            return within && (TYPES.contains(type) || lists(network, "materialized", type)) ? network : null;
        }

        private Node networkOf(Node node) {
            return isOurs(node) ? named(property(node, "network")) : null;
        }

        private boolean isOurs(Node node) {
            for (Label label : data.isDeleted(node) ? Collections.<Label>emptyList() : node.getLabels()) {
                if (LABELS.contains(label.name())) {
                    return true;
                }
            }
            return false;
        }

        private Object property(Node node, String key) {
            return data.isDeleted(node) ? null : node.getProperty(key, null);
        }

        private Node named(Object name) {
            if (!(name instanceof String text)) {
                return null;
            }
            if (!networks.containsKey(text)) {
                try (var found = transaction.findNodes(NETWORK, "name", text)) {
                    networks.put(text, found.hasNext() ? found.next() : null);
                }
            }
            return networks.get(text);
        }
    }
}
