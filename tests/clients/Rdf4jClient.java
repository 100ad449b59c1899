import java.time.LocalDate;
import java.util.List;
import java.util.Objects;
import org.eclipse.rdf4j.model.IRI;
import org.eclipse.rdf4j.model.Literal;
import org.eclipse.rdf4j.model.Model;
import org.eclipse.rdf4j.model.util.Values;
import org.eclipse.rdf4j.query.BindingSet;
import org.eclipse.rdf4j.query.QueryResults;
import org.eclipse.rdf4j.query.TupleQuery;
import org.eclipse.rdf4j.repository.RepositoryConnection;
import org.eclipse.rdf4j.repository.sparql.SPARQLRepository;

/** RDF4J's SPARQLRepository against the example: java Rdf4jClient.java URL. */
public final class Rdf4jClient {
    private static final String PREFIX = "PREFIX : <http://example.org/care#> ";

    public static void main(String[] arguments) {
        IRI patient = Values.iri("http://example.org/id/patient/102");
        IRI born = Values.iri("http://example.org/care#born");
        Literal day = Values.literal(LocalDate.of(1984, 11, 3));
        SPARQLRepository repository = new SPARQLRepository(arguments[0]);
        try (RepositoryConnection connection = repository.getConnection()) {
            TupleQuery select = connection.prepareTupleQuery(PREFIX + "SELECT ?p ?born { ?p :name ?name ; :born ?born }");
            expect(4, QueryResults.asList(select.evaluate()).size());
            select.setBinding("name", Values.literal("Tomasz W\u00f3jcik"));
            List<BindingSet> rows = QueryResults.asList(select.evaluate());
            expect(List.of(List.of(patient, day)), rows.stream().map(row -> List.of(row.getValue("p"), row.getValue("born"))).toList());

            expect(true, connection.prepareBooleanQuery(PREFIX + "ASK { [] a :Clinician }").evaluate());
            expect(false, connection.prepareBooleanQuery(PREFIX + "ASK { [] a :Nurse, :Test }").evaluate());

            // A long query goes by POST.
            String construct = PREFIX + " ".repeat(10_000) + "CONSTRUCT WHERE { ?p :born ?born }";
            Model graph = QueryResults.asModel(connection.prepareGraphQuery(construct).evaluate());
            expect(4, graph.size());
            expect(true, graph.contains(patient, born, day));
            expect(true, connection.hasStatement(patient, born, day, true));
        } finally {
            repository.shutDown();
        }
    }

    private static void expect(Object expected, Object found) {
        if (!Objects.equals(expected, found)) {
            throw new AssertionError("expected " + expected + ", found " + found);
        }
    }
}
